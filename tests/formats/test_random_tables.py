"""A known table, in any layout and spelling, comes back whole or is refused with a way out."""

import random
import re
import warnings

import pytest
from random_tables import MARK, random_table

import kaimodels as km


def records_of(table):
    long = table.melt(["experiment", "time"], value_name="_").dropna()
    return long[["experiment", "variable", "time", "_"]].to_numpy().tolist()


def rounded(records):
    return sorted(
        (name, what, round(time, 6), round(value, 9)) for name, what, time, value in records
    )


def check(seed, folder):
    known = random_table(random.Random(seed), folder)
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            table = km.read_data(known.path, **known.options)
        except km.InputError as refusal:
            assert known.settling, (seed, refusal)
            [(option, value)] = known.settling.items()
            assert re.search(f"cell .* is '.*--{option.replace('_', '-')} .*{value}", str(refusal))
            table = km.read_data(known.path, **known.options, **known.settling)
    assert rounded(records_of(table)) == rounded(known.records), seed
    text = " ".join(str(each.message) for each in said)
    assert (MARK in text) == known.has_mark, (seed, text)


@pytest.mark.parametrize("batch", range(4))
def test_a_random_table_is_read_whole(batch, tmp_path):
    for seed in range(60 * batch, 60 * batch + 60):
        check(seed, tmp_path)
