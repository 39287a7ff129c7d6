"""Rule-based reaction networks, built around the KaiABC circadian clock.

The names in ``__all__`` and the helpers in ``kaimodels.declare`` are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kaimodels.errors import KaimodelsError as KaimodelsError
    from kaimodels.model.loading import load as load
    from kaimodels.model.model import Model as Model

__version__ = "0.1.0"

# Imported on first use, so that `kaimodels --help` does not wait for sympy and xarray.
_HOMES = {
    "KaimodelsError": "errors",
    "Model": "model.model",
    "load": "model.loading",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kaimodels' has no attribute {name!r}")
    return getattr(import_module(f"kaimodels.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
