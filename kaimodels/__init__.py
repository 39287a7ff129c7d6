"""Rule-based reaction networks, built around the KaiABC circadian clock.

    import kaimodels as km

    model = km.load("rust").with_parameters(atp_fraction=0.5)
    km.plot(km.simulate(model, 96))
    km.draw(km.graph(model), "rust.html")
    km.compare(["vanzon", model]).save("comparison")

Wherever a model is asked for, a bundled name, the path of a PySB or BNGL file, or a `pysb.Model`
will do. Results are xarray Datasets, which `plot`, `save` and `repeat` take.

The names in ``__all__`` and the helpers in ``kaimodels.declare`` are the public interface.
"""

import inspect as _inspect

import lazy_loader as _lazy_loader

__version__ = "0.3.0"

# On first use, so that `kaimodels --help` does not wait for sympy and xarray.
_find, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    """Every public function answers an argument of the wrong type with an `InputError`."""
    found = _find(name)
    if _inspect.isfunction(found):
        from kaimodels.support.progress import with_progress_option
        from kaimodels.support.type_checks import explaining_types, taking_plain_values

        found = taking_plain_values(explaining_types(with_progress_option(found)))
        # Pickling finds a function by these.
        found.__module__, found.__qualname__ = __name__, name
    globals()[name] = found
    return found
