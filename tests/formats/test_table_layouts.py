"""Layouts in which a part of the table could be lost without a word."""

import datetime

import openpyxl
import pandas as pd
import pytest

import kaimodels as km

pytestmark = pytest.mark.filterwarnings("error::kaimodels.KaimodelsWarning")
DATA = "experiment,time (h),P\na,0,0.1\na,12,0.2\na,24,0.3"


@pytest.fixture
def read(tmp_path):
    def read(text, conditions=None, **options):
        (tmp_path / "a.csv").write_text(text)
        (tmp_path / "b.csv").write_text(conditions or "")
        return km.read_data(
            tmp_path / "a.csv", conditions=conditions and tmp_path / "b.csv", **options
        )

    return read


def saved(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("gap", ["\t", ",", ", ", ";"])
def test_columns_with_no_heading_are_replicates(read, gap):
    with pytest.warns(km.KaimodelsWarning, match="column [CE] are read as replicates of") as said:
        table = read("Hours|WT||mut|\n0|10|11|20|21\n4|30|31|40|41".replace("|", gap))
    assert len(said) == 2
    assert table[["time", "WT", "mut"]].to_numpy().T.tolist() == [
        [0, 0, 4, 4],
        [10, 11, 30, 31],
        [20, 21, 40, 41],
    ]


@pytest.mark.parametrize("text", ["t;P\n0;1;;7\n4;2;;9\n8;3", "t;P\n0;1;7\n4;2\n8;3"])
def test_numbers_apart_from_the_table_are_left_out_with_a_warning(read, text):
    with pytest.warns(km.KaimodelsWarning, match=r"left out: all of column [CD] \([CD]2 is '7'"):
        assert read(text)["P"].tolist() == [1, 2, 3]


def test_formulas_with_no_saved_value_are_named(tmp_path):
    path = saved(tmp_path / "a.xlsx", ["time", "a", "P"], [0, 1, "=B2/2"], [4, 3, "=B3/2"])
    with pytest.warns(km.KaimodelsWarning, match="2 of the cells, in column C, hold formulas"):
        assert km.read_data(path)["a"].tolist() == [1, 3]
    book = openpyxl.load_workbook(saved(path, ["time", "a"], [0, 1]))
    book.active["C2"].number_format = "0.0"
    book.save(path)
    assert len(km.read_data(path)) == 1


@pytest.mark.parametrize(
    ("conditions", "options"),
    [
        ("experiment,from (h),to (h),light\na,8,72,0.4", {}),
        ("experiment,start time,end time,light\na,8,,0.4", {}),
        ("experiment,start,light\na,8,0.4", {}),
        ("Onset [min],light\n480,0.4", {}),
        ("experiment,dusk (h),light\na,8,0.4", {"columns": {"from": "dusk"}}),
    ],
)
def test_conditions_hold_from_their_start(read, conditions, options):
    table = read(DATA, conditions, **options).dropna(subset="light")
    assert table.drop(columns="P").to_numpy().tolist() == [["a", 8, 0.4]]


def test_a_doubtful_start_and_an_end_with_nothing_after_it_are_refused(read):
    with pytest.raises(km.InputError, match=r"--column 'from=dusk \(h\)'"):
        read(DATA, "experiment,dusk (h),light\na,8,0.4")
    assert read(DATA, "K_d,tau (h)\n1,8", columns={"tau": "tau (h)"})["tau"][0] == 8
    with pytest.raises(km.InputError, match="light ends at time 16 of a"):
        read(DATA, "experiment,from,to,light\na,8,16,0.4")
    table = read(DATA, "experiment,from,to,light\na,8,16,0.4\na,16,24,1")
    assert table.dropna(subset="light")["time"].tolist() == [8, 16]


@pytest.mark.parametrize("time", [None, "Date", "Time"])
@pytest.mark.parametrize(
    "rows",
    [
        "2024-03-01,09:00,1\n2024-03-01,21:30,2\n2024-03-02,1:00,3",
        "31.03.2024,9:00 AM,1\n,9:30 PM,2\n01.04.2024,1:00 AM,3",
    ],
)
def test_a_date_joins_its_time_of_day(read, rows, time):
    assert read("Date,Time,P\n" + rows, time=time)["time"].tolist() == [0, 12.5, 16]


def test_dates_and_times_in_a_workbook_and_hours_that_cannot_join(read, tmp_path):
    rows = [[datetime.date(2024, 3, d), datetime.time(h), 0.5] for d, h in ((1, 21), (2, 1))]
    path = saved(tmp_path / "a.xlsx", ["Date", "Time", "P"], *rows)
    assert km.read_data(path)["time"].tolist() == [0, 4]
    with pytest.warns(
        km.KaimodelsWarning, match="only the days in 'Date' count|all of 'Time'"
    ) as said:
        read("Date,Time,P\n2024-03-01,9,1\n2024-03-02,13,2", time="Date")
    assert len(said) == 2
    with pytest.raises(km.InputError, match="no time"):
        read("Date,Time,P\n2024-03-01,21:00,1\n,01:00,2\n2024-03-02,05:00,2")


@pytest.mark.parametrize(
    "header", ["sample,0 h,4 h", "Gel 3\nstrain,0,240 min", ",0h,4h", "rxn,0,4"]
)
def test_a_row_for_each_reaction(read, header, tmp_path):
    table = read(header + "\nWT,0.1,0.2\nmut,0.3,0.4", wide="P")
    expected = [["WT", 0, 0.1], ["WT", 4, 0.2], ["mut", 0, 0.3], ["mut", 4, 0.4]]
    assert table.to_numpy().tolist() == expected
    frame = pd.DataFrame({"sample": ["WT", "mut"], "0 h": [0.1, 0.3], "4 h": [0.2, 0.4]})
    assert km.read_data(frame, wide="P").to_numpy().tolist() == expected


def test_a_row_of_means_is_mentioned(read):
    with pytest.warns(km.KaimodelsWarning, match="Among the experiments is 'Mean'"):
        read(DATA + "\nMean,0,0.1")
