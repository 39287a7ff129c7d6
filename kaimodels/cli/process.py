"""What a command may do to start and end sooner, and a library may not: it has its own process."""

import atexit
import gc
import sys

# The imports of a plain run make three quarters as many, and they last to the end.
_OBJECTS_AT_START = 400_000


def collect_less_garbage() -> None:
    """None while the imports load. After that as usual, but sparing what they made."""
    usual = gc.get_threshold()

    def resume(phase: str, _: object) -> None:
        if phase == "stop":
            gc.callbacks.remove(resume)
            gc.freeze()
            gc.set_threshold(*usual)

    gc.set_threshold(_OBJECTS_AT_START)
    gc.callbacks.append(resume)
    # At exit Python would take every module apart, to free memory that the system takes back.
    atexit.register(gc.freeze)


def load_xarray_without_dask() -> None:
    """If Dask is installed, xarray loads it just to ask whether an array is one of Dask's.

    That takes longer than a short run. xarray looks for it only once, so it is hidden for a moment.
    """
    if sys.modules.keys() & {"xarray", "dask"}:
        return
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray as xr

        xr.Dataset(coords={"time": [0.0]}).load()
    finally:
        del sys.modules["dask"]
