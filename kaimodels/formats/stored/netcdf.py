"""The file that holds a whole result."""

from pathlib import Path

import xarray as xr

from kaimodels.errors import InputError
from kaimodels.files import PathLike, atomic

FORMAT_VERSION = 1


def write_result(result: xr.Dataset, path: PathLike) -> None:
    with atomic(path) as scratch:
        result.to_netcdf(scratch, engine="h5netcdf")


def load_result(path: PathLike) -> xr.Dataset:
    """Open a result that was saved as netCDF. This runs no code from the file."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError):
        raise InputError(
            f"{path} is not a whole netCDF file; only .nc results load back."
        ) from None
    version = result.attrs.get("format_version")
    if version is None:
        raise InputError(f"{path} was not written by kaimodels.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade kaimodels."
        )
    return result
