"""The file that holds a whole result."""

import io
import re
from numbers import Integral
from pathlib import Path

import numpy as np
import xarray as xr

from kaimodels.errors import InputError
from kaimodels.support.files import PathLike
from kaimodels.support.writing import write_file

FORMAT_VERSION = 1
MAX_BYTES = 8 << 30
_SPARE_BYTES = 32 << 20
# Surrogates stand for the bytes of a file's name that are not UTF-8.
_NOT_HDF5 = re.compile("[\0\ud800-\udfff]")


def write_result(result: xr.Dataset, path: PathLike) -> None:
    try:
        content = as_netcdf(_storable(result))
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot write {path}: {error}") from None
    write_file(path, content)


def as_netcdf(result: xr.Dataset) -> memoryview:
    """Made in memory, since HDF5 crashes the process once a write has failed."""
    import h5netcdf

    # A buffer that cannot grow is a failed write too, so a lack of memory must show before.
    texts = sum(len(each) for each in result.attrs.values() if isinstance(each, str))
    np.empty(2 * result.nbytes + 4 * texts + _SPARE_BYTES, np.uint8)
    buffer = io.BytesIO()
    # Older xarrays will not give a buffer to h5netcdf themselves.
    with h5netcdf.File(buffer, "w", decode_vlen_strings=True) as file:
        result.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
    return buffer.getbuffer()


def read_result(path: PathLike) -> xr.Dataset:
    """The arrays and attributes, of which only the format version is checked."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        _check_layout(path)
        result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError):
        raise InputError(
            f"{path} is not a whole netCDF file; only .nc results load back."
        ) from None
    version = result.attrs.get("format_version")
    if not isinstance(version, Integral) or int(version) < 1:
        raise InputError(f"{path} was not written by kaimodels.")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade kaimodels."
        )
    return result


def _storable(result: xr.Dataset) -> xr.Dataset:
    """With a mark in place of each character that HDF5's strings cannot hold."""

    def marked(value: object) -> object:
        is_text = isinstance(value, str)
        return _NOT_HDF5.sub("\N{REPLACEMENT CHARACTER}", str(value)) if is_text else value

    result = result.copy()
    for name, own in list(result.variables.items()):
        if own.dtype.kind in "UO" and _NOT_HDF5.search("".join(map(str, own.values.flat))):
            result[name] = own.dims, np.vectorize(marked)(own.values), own.attrs
    for attrs in (result.attrs, *(each.attrs for each in result.variables.values())):
        attrs.update({name: marked(each) for name, each in attrs.items()})
    return result


def _check_layout(path: PathLike) -> None:
    """HDF5 can refer to other files, and a small file can unpack to any size."""
    import h5py

    size = 0
    with h5py.File(path, "r") as file:
        for name in file:
            is_own = isinstance(file.get(name, getlink=True), h5py.HardLink)
            array = file[name] if is_own else None
            if not isinstance(array, h5py.Dataset) or array.external or array.is_virtual:
                raise InputError(f"{path} was not written by kaimodels: '{name}' is not an array.")
            size += array.nbytes
    if size > MAX_BYTES:
        raise InputError(f"{path} unpacks to {size / 2**30:.3g} GiB, more than any result holds.")
