"""From series to one table, in which the cells of a row stay together."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaimodels.formats.tables.cells import Column
from kaimodels.formats.tables.layouts import Series

KEYS = ["experiment", "time"]
_ROW = [*KEYS, "block", "place"]


class Piece(NamedTuple):
    """The numbers of a series, with the rows that they are `kept` from."""

    name: str
    suffix: str
    """What its heading adds to the name of each experiment."""
    series: Series
    kept: np.ndarray
    experiments: np.ndarray
    values: np.ndarray


def spread(pieces: list[Piece]) -> pd.DataFrame:
    """A row for each row of the source, and a further one for each replicate beside the first."""
    if not any(len(each.kept) for each in pieces):
        return pd.DataFrame({"experiment": [], "time": []})
    records = _records(pieces)
    names, experiments = records["name"].unique(), records["experiment"].unique()
    if not records["is_single"].all():
        records = _beside_replicates(records)
    records["repeat"] = records.groupby([*_ROW, "copy", "name"], sort=False).cumcount()
    table = records.pivot(index=[*_ROW, "copy", "repeat"], columns="name", values="value")
    table = table[names].copy().droplevel([*_ROW[2:], "copy", "repeat"]).reset_index()
    order = {name: i for i, name in enumerate(experiments)}
    table = table.sort_values("experiment", key=lambda names: names.map(order), kind="stable")
    return table.rename_axis(columns=None).reset_index(drop=True)


def _records(pieces: list[Piece]) -> pd.DataFrame:
    """Of columns with one name, each is a `copy`; of tables that share a name, each a `block`."""
    blocks, about = dict[str, int](), []
    for _, group in itertools.groupby(pieces, lambda each: id(each.series.rows)):
        own = list(group)
        block = max(blocks.get(each.name, -1) for each in own) + 1
        blocks |= {each.name: block for each in own}
        copies = _copies(own)
        about += [(e.name, block, *copies[e.series.values], e.series.is_dose) for e in own]
    records = pd.DataFrame(about, columns=["name", "block", "copy", "is_single", "is_dose"])
    records = records.loc[records.index.repeat([len(each.kept) for each in pieces])]
    return records.reset_index(drop=True).assign(
        experiment=np.concatenate([each.experiments for each in pieces]),
        time=np.concatenate([each.series.rows.hours[each.kept] for each in pieces]),
        place=np.concatenate([each.series.rows.places[each.kept] for each in pieces]),
        value=np.concatenate([each.values for each in pieces]),
    )


def _copies(pieces: list[Piece]) -> dict[Column, tuple[int, bool]]:
    """The number of each column among those of its name, and whether it is the only one."""
    totals, met = Counter((e.name, e.suffix) for e in pieces), Counter[tuple[str, str]]()
    copies = {}
    for each in pieces:
        key = each.name, each.suffix
        copies[each.series.values] = met[key], totals[key] == 1
        met[key] += 1
    # Errors follow their mean, as those of another replicate may be missing.
    errors = Counter((e.name, e.series.mean) for e in pieces)
    for each in pieces:
        if (mean := each.series.mean) and mean in copies and errors[each.name, mean] == 1:
            copies[each.series.values] = copies[mean]
    return copies


def _beside_replicates(records: pd.DataFrame) -> pd.DataFrame:
    """A dose joins each replicate of its row. Other cells join the first, so as to count once."""
    replicates, single = records[~records["is_single"]], records[records["is_single"]]
    copies = replicates[[*_ROW, "copy"]].drop_duplicates().sort_values("copy")
    copies["is_further"] = copies.duplicated(_ROW)
    single = single.drop(columns="copy").merge(copies, how="left", on=_ROW).fillna({"copy": 0})
    return pd.concat(
        [replicates, single[single["is_dose"] | single["is_further"].ne(True)]], ignore_index=True
    )
