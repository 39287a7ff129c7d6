"""Rule-based reaction networks, built around the KaiABC circadian clock.

The names in ``__all__`` and the helpers in ``kaimodels.declare`` are the public interface.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# On first use, so that `kaimodels --help` does not wait for sympy and xarray.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
