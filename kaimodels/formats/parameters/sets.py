"""A table with a column for each parameter, and a row for each set of values."""

import numpy as np

from kaimodels.errors import InputError, warn
from kaimodels.formats.tables.blocks import find_columns
from kaimodels.formats.tables.sheets import read_sheet
from kaimodels.support.files import PathLike


def read_sets(path: PathLike) -> dict[str, np.ndarray]:
    sets: dict[str, np.ndarray] = {}
    for column in find_columns(read_sheet(path), None, None, needs_time=False):
        # pandas writes its index with no heading.
        if column.heading in ("", "set"):
            continue
        if len(column.words) == len(column.cells):
            warn(f"{path}: the column '{column.heading}' holds text, and is left out.")
            continue
        if column.heading in sets:
            raise InputError(f"{path} has two columns '{column.heading}'.")
        sets[column.heading] = values = column.numbers(None)
        if rows := np.flatnonzero(np.isnan(values)).tolist():
            raise column.fault(rows[0], ", but each set needs a number for each parameter.")
    return sets
