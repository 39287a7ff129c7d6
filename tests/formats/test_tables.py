"""Tables of measurements, in the layouts and spellings that labs save."""

import datetime
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import kaimodels as km
from kaimodels.formats.tables import cells

PLAIN = pd.DataFrame(
    {"experiment": list("aabb"), "time": [0, 1.5, 0, 1.5], "P": [0.25, 0.5, 0.125, 0.75]}
)
LONG = "experiment,time,P\na,0,0.25\na,1.5,0.5\nb,0,0.125\nb,1.5,0.75\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        if isinstance(options.get("conditions"), str):
            (tmp_path / "b.csv").write_text(options["conditions"])
            options["conditions"] = tmp_path / "b.csv"
        table = km.read_data(tmp_path / "a.csv", **options)
        again = km.read_data(table)
        pd.testing.assert_frame_equal(again, table, check_exact=True)
        assert again.attrs == table.attrs
        return table

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG.replace("\n", "\r"), {"encoding": "utf-16"}),
        ("Gel 3, 30 °C\n\n" + LONG.replace(",", ";").replace(".", ","), {"encoding": "cp1252"}),
        (LONG.replace(",", "   "), {}),
        (LONG.replace("b,0,", "experiment,time,P\nb,0,"), {}),
        ("Rxn\tTime [min]\tP (%)\tnotes\na\t0\t25\n\t90\t50\nb\t0\t12,5\n\t90\t75", {}),
        ("experiment,time,P\n,min,%\na,0,25\na,90,50\nb,0,12.5\nb,90,75\nb,99,n.d.", {}),
        (",sample,t,P\n0,a,0:00:00,25%\n1,a,1:30:00,50 %\n2,b,0 h,12.5%\n3,b,90 min,0.75e2%", {}),
        (
            "run,date time,P\na,2024-05-31 23:00,.25\na,2024-06-01 00:30,.5\n"
            "b,2024-06-02,.125\nb,2024-06-02T01:30,.75",
            {},
        ),
        (
            "experiment,time_h,quantity,value\na,0,P_percent,25\na,1.5,P_percent,50\n"
            "b,0,P_percent,12.5\nb,1.5,P_percent,75",
            {},
        ),
        (
            "run,time,P\na,2/9/2024 11:00 PM,.25\na,2/10/2024 12:30 AM,.5\n"
            "b,2/13/2024,.125\nb,2/13/2024 1:30:00,.75",
            {},
        ),
        (LONG.replace("P\n", "P\n-,h,OD600\n"), {}),
        ("a_time,a_P,b_time,b_P\n0,.25,0,.125\n1.5,.5,1.5,.75", {}),
        ("a,,b\ntime,P,time,P\n0,.25,0,.125\n1.5,.5,1.5,.75", {}),
        (",a,b\ntime,P,P\n0,.25,.125\n1.5,.5,.75", {}),
        ("time,a,time,b\n0,.25,0,.125\n1.5,.5,1.5,.75", {"wide": "P"}),
        ("# time a b\n0 .25 .125\n1.5 .5 .75", {"wide": "P"}),
        ("Plate 1\nTime (s),0,5400\na,25,50\nb,12.5,75", {"wide": "P", "percent": True}),
        (
            "strain,age,gel,lane mass\na,0,25,9\na,90,50,8\nb,0,12.5,7\nb,90,75,6",
            {"time": "age", "time_unit": "min", "experiment": "strain"}
            | {"columns": {"P": "gel"}, "only": "P", "percent": "P"},
        ),
    ],
)
def test_every_layout_reads_alike(text, options, read):
    pd.testing.assert_frame_equal(read(text, **options), PLAIN)


def test_frames_read_alike():
    stacked = PLAIN.set_index(["experiment", "time"])
    for frame in (PLAIN, stacked, stacked.unstack(0).swaplevel(axis=1), PLAIN.astype(str)):
        pd.testing.assert_frame_equal(km.read_data(frame), PLAIN)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,P\n0,1", {}, "which of 'age', 'P' is the time. Name it with --time"),
        ("set time,real time,P\n0,0,1", {}, "any of 'set time', 'real time'.*--time"),
        ("0,1\n2,3", {}, "no header"),
        ("time,P\n0,1\n\nBlank\ntime,P\n0,2", {}, r"rows 1, 5 \(Blank\).*--header"),
        ("time,P\n0,1\n4,<0.01\n8,1", {}, "cell B3, under 'P', is '<0.01'"),
        ("time,P\n0,1\n,2\n8,1", {}, "cell A3, under 'time', is empty"),
        ("time,P\n0,1\n4,0,5", {}, "row 3 has 3 cells"),
        ("time,P\n0,inf\n4,1e999", {}, "B3.*not finite"),
        ("time;P\n0;1,234", {}, "B2.*1234 or 1.234.*--decimal"),
        ("time,P\n0:00,1\n1:30,2", {}, "--time-unit"),
        ("time,P\n22:00:00,1\n23:00:00,2\n0:00:00,3", {}, "A4.*--days"),
        ("time (s),P\n0,1", {"time_unit": "min"}, "contradicts --time-unit"),
        ("time (s),P\n0,1", {"conditions": "time,light\n0,1"}, "b.csv: 'time' has no unit"),
        ("time,P\n1/2/2024,1\n1/3/2024,2", {}, "A3.*day or the month"),
        ("time,x,P\nn/a,1\n4,1,2", {}, "cell A2"),
        ("time,P\n0,41%\n4,43", {}, "B3.*--percent"),
        ("time,P,light\n0,41,1\n4,43,0.2", {"percent": True}, "'light' does not look like"),
        ("time,strain,P\n0,wt,1\n4,wt,2\n0,ko,3\n4,ko,4", {}, "'strain'.*--experiment"),
        ("time,strain,P\n0,wt,1\n0,ko,3", {}, "'strain'.*--experiment"),
        ("time,ATP,P\n0,1,1\n4,1,2\n0,5,3\n4,5,4", {}, "A4.*'ATP'.*--experiment"),
        ("time,P,P (%)\n0,1,2", {}, "second column named P"),
        ("time,pNet\n0,1", {"columns": {"P": "pnt"}}, "Did you mean 'pNet'"),
        ("time,pNet\n0,1", {"columns": {"pNet": "P"}}, "new name goes first"),
        ("time,P\n0,1", {"sheet": "data"}, "has no sheet"),
        ("time,P\n", {}, "no rows"),
        ("", {}, "is empty"),
        (LONG, {"conditions": "experiment,light\nc,1"}, "conditions for c, but"),
        (LONG, {"conditions": "experiment,light\na,1\na,2"}, "several values at time 0 of a"),
        (LONG, {"conditions": "experiment,time,light\na,0,1\na,4,dark"}, "C3.*'dark'"),
    ],
)
def test_what_is_ambiguous_is_named_with_a_way_out(text, options, message, read):
    with pytest.raises(km.InputError, match=message):
        read(text, **options)


def test_decimal_marks_follow_from_other_cells_or_the_option(read):
    assert list(read("time;P\n0;1.234\n0,5;2")["P"]) == [1234, 2]
    assert list(read('time,P\n0,"1,234"\n1,"12,345.5"')["P"]) == [1234, 12345.5]
    assert list(read("time;P\n0;1,234", decimal=",")["P"]) == [1.234]


def test_words_are_left_out_with_a_word_and_replicates_are_kept(read):
    with warnings.catch_warnings(record=True, action="always") as said:
        table = read("time,P,P,who\n0,1,OVER,me\n4,NA,3,me\n8,4,5,me\nmean,2.5,4")
    assert table[["time", "P"]].to_numpy().tolist() == [[0, 1], [4, 3], [8, 4], [8, 5]]
    text = " ".join(str(each.message) for each in said)
    assert (
        all(word in text for word in ("'OVER'", "C2", "'who'", "A5 is 'mean'")) and "NA" not in text
    )


def test_experiments_can_be_pooled(read):
    table = read(LONG, experiment="none")
    assert table.to_numpy().tolist()[:2] == [["data", 0, 0.25], ["data", 0, 0.125]]


def test_conditions_are_merged_as_rows(read):
    second = "experiment,time (min),light (%),A (µM)\na,0,100,2\na,60,20,\nb,0,50,3\nc,0,1,1"
    with pytest.warns(km.KaimodelsWarning, match="left out: the rows of c"):
        table = read(LONG, conditions=second, time_unit="h")
    expected = [[0, 0.25, 1, 2], [1, np.nan, 0.2, np.nan], [1.5, 0.5, np.nan, np.nan]]
    np.testing.assert_array_equal(table.iloc[:3, 1:], expected)
    assert list(table["experiment"]) == list("aaabb")
    assert table.attrs == {"conditions": ["light", "A"], "units": {"A": "μM"}, "time_unit": "h"}
    assert list(read(LONG, conditions="time,light\n1,0.5").dropna(subset="light")["time"]) == [1, 1]


def test_a_workbook_with_stacked_blocks(tmp_path):
    head = ["Cycle Nr.", "Time [s]", "a", "b"]
    rows = [["Time:", "10:08:57"], [], ["Raw"], head, [1, 0, 7, 8], ["Net"], head]
    rows += [[1, 0, 0.25, 0.125], [2, 5400, 0.5, 0.75], [3], [], ["End Time:", "never"]]
    path = workbook(tmp_path / "a.xlsx", data=rows, setup=[["well", "light"], ["a", 1], ["b", 0]])
    with pytest.raises(km.InputError, match=r"sheets 'data', 'setup'.*--sheet"):
        km.read_data(path)
    with pytest.warns(km.KaimodelsWarning, match="rows 1 to 6 .*, row 12 .A12 is 'End Time:'"):
        table = km.read_data(path, sheet="data", header=7, wide="P", conditions="setup")
    pd.testing.assert_frame_equal(table, PLAIN.assign(light=[1, np.nan, 0, np.nan]))


def test_a_cell_shown_as_per_cent_is_not_divided_twice(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "P (%)"], [datetime.timedelta(hours=30), 0.41]):
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "a.xlsx")
    assert km.read_data(tmp_path / "a.xlsx").iloc[0].tolist() == ["data", 30, 0.41]


def test_huge_and_broken_files_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MOST_BYTES", 100_000)
    monkeypatch.setattr(cells, "MOST_CELLS", 1000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["B99999"] = 1
    book.save(tmp_path / "sparse.xlsx")
    (tmp_path / "long.csv").write_text("time,P\n" + "0,1\n" * 600)
    for name in ("packed.xlsx", "sparse.xlsx", "long.csv"):
        with pytest.raises(km.InputError, match="too large"):
            km.read_data(tmp_path / name)
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "sparse.xlsx").read_bytes()[:900])
    with pytest.raises(km.InputError, match="Save it anew"):
        km.read_data(tmp_path / "cut.xlsx")
