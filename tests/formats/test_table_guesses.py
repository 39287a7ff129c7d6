"""What a table could mean in two ways is said aloud or refused; and the field's usual layouts."""

import datetime
from contextlib import nullcontext

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import kaimodels as km
from kaimodels.cli import commands

pytestmark = pytest.mark.filterwarnings("error::kaimodels.KaimodelsWarning")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return km.read_data(tmp_path / "a.csv", **options)

    return read


@pytest.fixture
def book(tmp_path):
    """Rows, and what to do to the sheet before it is saved."""

    def read(rows, styles=(), merged=(), hide=None, **options):
        page = (whole := openpyxl.Workbook()).active
        for row in rows:
            page.append(row)
        for column, style in dict(styles).items():
            for cell in page[column]:
                cell.number_format = style
        for each in merged:
            page.merge_cells(each)
        if hide:
            page.row_dimensions[hide].hidden = True
        whole.save(tmp_path / "a.xlsx")
        return km.read_data(tmp_path / "a.xlsx", **options)

    return read


def rows(table):
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def column_of(heading, cells):
    return f"{heading},P\n" + "".join(f"{each},{i}.5\n" for i, each in enumerate(cells.split("|")))


@pytest.mark.parametrize("name", ["0.1% DMSO", "ATP 50 %", "DMSO0.1%", "ATP_50_pct", "P (5% CO2)"])
def test_a_per_cent_after_a_number_is_part_of_a_name(read, name):
    assert read(f"time,{name}\n0,40")[name][0] == 40
    assert read(f"time,{name} (%)\n0,40")[name][0] == 0.4


@pytest.mark.parametrize("heading", ["T432 %", "% T432", "T432_pct", "T432 in percent"])
def test_a_per_cent_by_itself_is_a_unit(read, heading):
    assert read(f"time,{heading}\n0,40")["T432"][0] == 0.4


@pytest.mark.parametrize(
    ("heading", "cells", "hours"),
    [
        ("Time of day", "8|12", [8, 12]),
        ("Time of day", "08:00|12:30", [8, 12.5]),
        ("Time (h) after 30 min pulse", "8|12", [8, 12]),
        ("Time [h] in long days", "8|12", [8, 12]),
        ("Time after pulse in days", "1|2", [24, 48]),
        ("time_after_pulse_min", "30|60", [0.5, 1]),
        ("Days after induction", "1|2", [24, 48]),
        ("TimesH", "1|2", [1, 2]),
        ("Time (d:hh:mm)", "0:12:30|1:00:30", [12.5, 24.5]),
        ("time", "0 h 30 min|1h30|1 d 2 h", [0.5, 1.5, 26]),
        ("time", "12:30 AM|12:00 PM|4:15 pm", [0.5, 12, 16.25]),
        ("time", "ct0|dd6|DD 30", [0, 6, 30]),
        ("time", "0 days 12:00:00|1.02:00:00|2 days 0:30:00", [12, 26, 48.5]),
        ("time", "ZT-0|ZT-4|ZT-8", [0, 4, 8]),
        ("time", "ZT-2|ZT0|ZT2", [-2, 0, 2]),
        ("Hours in LL", "1|2", [1, 2]),
        ("time", "24/03/01 8:00|24/03/01 20:00|24/04/01 8:00", [0, 12, 31 * 24]),
        ("time", "1 March 2024|2 March 2024 6:00", [0, 30]),
    ],
)
def test_a_unit_of_time_counts_where_it_is_stated(read, heading, cells, hours):
    options = {"date_order": "ymd"} if cells.startswith("24/") else {}
    assert read(column_of(heading, cells), **options)["time"].tolist() == hours


@pytest.mark.parametrize("heading", ["Time after 5 min", "Time in long days", "Time (weeks)"])
def test_a_unit_that_is_not_applied_is_mentioned(read, heading):
    with pytest.warns(km.KaimodelsWarning, match="stay as they are"):
        assert read(column_of(heading, "8|12"))["time"].tolist() == [8, 12]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time", "ZT12|ZT20|ZT4|ZT12"),
        ("CT (h)", "12|20|4|12"),
        ("time", "12:00:00|20:00:00|4:00:00|12:00:00"),
        ("time", "12:00 PM|8:00 PM|4:00 AM|12:00 PM"),
    ],
)
def test_a_time_of_day_that_falls_is_settled_by_the_user(read, heading, cells):
    text, third = column_of(heading, cells), cells.split("|")[2]
    with pytest.raises(km.InputError, match=f"A4.* is '{third}'.*--days consecutive.*--days same"):
        read(text)
    assert read(text, days="consecutive")["time"].tolist() == [12, 20, 28, 36]
    assert read(text, days="same")["time"].tolist() == [4, 12, 12, 20]


@pytest.mark.parametrize(
    "text",
    [
        column_of("Day,ZT", "1,12|1,20|2,4|3,6"),
        column_of("Days,Time", "Day 1,12:00|,20:00|Day 2,4:00|Day 3,6:00"),
        column_of("Date,CT", "2024-02-28,12|2024-02-28,20|2024-02-29,4|2024-03-01,6"),
        "gene,DD1_CT12,DD1_CT20,DD2_CT4,DD3_CT6\nP,0.5,1.5,2.5,3.5",
        "gene,day1_ZT12,day1_ZT20,day2_ZT4,day3_ZT6\nP,0.5,1.5,2.5,3.5",
    ],
)
def test_the_day_is_added_to_a_time_of_day(read, text):
    assert rows(read(text)) == [["data", t, i + 0.5] for i, t in enumerate([12, 20, 28, 54])]


def test_times_that_run_on_are_not_given_their_day_twice(read):
    assert read(column_of("Day,ZT", "1,0|1,12|2,24"))["time"].tolist() == [0, 12, 24]


@pytest.mark.parametrize("mark", "/-")
def test_the_order_of_day_and_month_is_settled_by_the_user(read, mark):
    text = column_of("time", "03/04/2024|04/04/2024".replace("/", mark))
    with pytest.raises(km.InputError, match=r"A3.*--date-order dmy or mdy"):
        read(text)
    assert read(text, date_order="dmy")["time"][1] == 24
    assert read(text, date_order="mdy")["time"][1] == 31 * 24


def test_dates_count_from_the_first_row_though_its_value_is_lost(read):
    table = read("time,A,B\n2024-03-11 08:00,1,\n2024-03-11 12:00,2,3", wide="P")
    assert rows(table) == [["A", 0, 1], ["A", 4, 2], ["B", 4, 3]]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("time,P,note\n0,1,dim\n4,2", r"all of 'note' \(C2 is 'dim'\)"),
        ("time,P\n0,1\n#2,7\n4,2", r"row 3 \(A3 is '#2'\)"),
        ("run,time,P\nWT,0,1\n#WT,2,7\nWT,4,2", r"row 3 \(A3 is '#WT'\)"),
        ("Date,Time,P\n2024-03-21,8:00,1\n,9:00,2\nTotal,,3", "A4 is 'Total', C4 is '3'"),
        ("Cycle,time,P\n1,0,1\n2,4,2\n\nEnd Time:,24.02.2017 15:04:00", "row 5"),
        ("Gain,80\n\ntime,P\n0,1\n4,2", r"row 1 \(A1 is 'Gain'\)"),
        ("time,P\n0,1\nmutant\n4,2", "A3 is 'mutant'"),
        ("time,P\n0,1\n4,2\n,gel 3 torn", "B4 is 'gel 3 torn'"),
        ("time,0,4\nP,1,2\n\nBlank\ntime,0,4\nP,7,8", r"rows 4 to 6 \(A4 is 'Blank'\)"),
        ("gene,fit,ZT0,ZT4,p value\nP,0.3,1,2,0.01", r"the rest of row 2 \(B2 is '0.3'\)"),
    ],
)
def test_what_is_left_out_is_named(read, text, named):
    with pytest.warns(km.KaimodelsWarning, match=f"left out: {named}"):
        assert read(text)["P"].tolist() == [1, 2]


def test_empty_wells_and_names_with_a_hash_lose_nothing(read):
    table = read("Time [s],0,3600\nA1,1,2\nA2,,\n#3,3,4", wide="P")
    assert rows(table) == [["A1", 0, 1], ["A1", 1, 2], ["#3", 0, 3], ["#3", 1, 4]]


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        ("time,P\nnoon,1\nmidnight,3", "A2, under 'time', is 'noon'"),
        ("time,P\n0,<1\n4,<2", "B2 is '<1'"),
        ("time,P\n0 x 30 y,1\n1 x 30 y,2", "is '0 x 30 y'"),
        ("time,P\n0 min,1\n30 min,2\n2,3", "A4, under 'time', is '2', with no unit"),
        ("gene,ZT0,ZT4,ZTx,ZT12\nP,1,2,3,4", "D1, under 'time', is 'ZTx'"),
        ("Time of day,P\n0800,1\n1630,2", "is '0800', which is no time of day"),
        ("Time of day,P\n8.30,1\n9.00,2", "is '8.30'. If those are minutes"),
        ("time;P\n0;987\n4;1.012", "is '1.012', which could be 1012"),
    ],
)
def test_a_refusal_quotes_its_cell(read, text, quoted):
    with pytest.raises(km.InputError, match=quoted):
        read(text)


@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm", "d hh:mm", "mm:ss"])
def test_a_workbook_holds_elapsed_times_in_days(book, style):
    days = [0.5, 1, 1.5, 59, 60, 61]
    table = book([["time", "P"], *([each, 1] for each in days)], {"A": style})
    assert table["time"].tolist() == [24 * each for each in days]


def test_a_workbook_is_read_as_it_shows(book):
    cells = [["ATP", "time", "P"], [0.5, 30, 41], [None, 90, 42], [None, None, 43]]
    styles = {"A": "0%", "B": '0" min"', "C": '0.0"%"'}
    table = book(cells, styles, ["A2:A4", "B3:B4"], experiment="ATP")
    assert rows(table) == [["50%", 0.5, 0.41], ["50%", 1.5, 0.42], ["50%", 1.5, 0.43]]
    cells = [["Gel 3"], ["time", "WT", None, "ko"], [None, "U", "T", "U", "T"], [0, 1, 2, 3, 4]]
    table = book(cells, merged=["A1:E1", "A2:A3", "B2:C2", "D2:E2"])
    assert rows(table) == [["WT", 0, 1, 2], ["ko", 0, 3, 4]]
    with pytest.warns(km.KaimodelsWarning, match="hidden is read too: row 2"):
        assert len(book([["time", "P"], [0, 1], [4, 2]], hide=2)) == 2
    with pytest.raises(km.InputError, match="'13/04/2024' as text, among true dates"):
        book([["time", "P"], [datetime.datetime(2024, 12, 4), 1], ["13/04/2024", 2]])


@pytest.mark.parametrize(
    "header",
    [
        "Probe,ZT0_rep1,ZT0_rep2,ZT4_rep1,ZT4_rep2",
        "IDs,CT0_1_A,CT0_2_B,CT4_3_A,CT4_4_B",
        "gene,T0_Rep1,T0_Rep2,T4_Rep1,T4_Rep2",
        "gene,0_GSM11,0_GSM12,4_GSM13,4_GSM14",
        "target,R1 0h,R2 0h,R1 240min,R2 240min",
        "ZT00a,ZT00b,ZT04a,ZT04b",
        ",0,0,4,4",
        "gene,X0_1_bam,X0_2_bam,X4_1_bam,X4_2_bam",
    ],
)
def test_times_and_replicates_in_headings(read, header):
    table = read(f"{header}\nper,1,2,3,4\nrun,5,6,7,8")
    assert list(table) == ["experiment", "time", "per", "run"]
    assert rows(table) == [["data", t, i + 1, i + 5] for i, t in enumerate([0, 0, 4, 4])]


def test_other_words_in_such_headings_name_experiments(read):
    expected = [["M", 0, 1], ["M", 4, 2], ["F", 0, 3], ["F", 4, 4]]
    assert rows(read("gene,M_ZT0_1,M_ZT4_1,F_ZT0_1,F_ZT4_1\nP,1,2,3,4")) == expected
    assert rows(read(",M,,F,\ngene,ZT0,ZT4,ZT0,ZT4\nP,1,2,3,4", header=(1, 2))) == expected
    with pytest.warns(km.KaimodelsWarning, match="'ZT0.1' and its like are read as replicates"):
        assert read("gene,ZT0,ZT0.1,ZT4,ZT4.1\nP,1,2,3,4")["time"].tolist() == [0, 0, 4, 4]
    frame = pd.DataFrame([[1, 2]], ["P"], ["ZT0_1", "ZT4_1"])
    assert rows(km.read_data(frame)) == [["data", 0, 1], ["data", 4, 2]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("P\n1\n2\n3", {"time_step": "30min"}),
        (" \tP\n1\t1\n2\t2\n3\t3", {"time_step": 30, "time_unit": "min"}),
        ("frame,P\n0,1\n2,2\n4,3", {"time_step": "0.25 h", "time": "frame"}),
        ("gene,T0,T1,T2\nP,1,2,3", {"time_step": "1800 s"}),
        ("1\n2\n3", {"time_step": 0.5, "header": 0, "columns": {"P": "A"}}),
        ("0,1\n0.5,2\n1,3", {"header": 0, "columns": {"P": "B"}}),
    ],
)
def test_a_sampling_step_or_no_header(read, text, options):
    assert rows(read(text, **options)) == [["data", 0, 1], ["data", 0.5, 2], ["data", 1, 3]]


def test_steps_count_within_an_experiment_and_over_lost_rows(read):
    assert read("well,P\na,1\na,2\nb,3\nb,4", time_step=2)["time"].tolist() == [0, 2, 0, 2]
    with pytest.warns(km.KaimodelsWarning, match="lost samples"):
        assert read("P,Q\n1,1\n2,2\n,\n4,4", time_step=2)["time"].tolist() == [0, 2, 6]
    with pytest.raises(km.InputError, match="Leave out --time-step"):
        read("time,P\n0,1\n4,2", time_step=2)


def test_each_sheet_can_be_an_experiment(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as writer:
        for name, value in {"WT": 1, "ko": 2}.items():
            pd.DataFrame({"time": [0], "P": [value]}).to_excel(writer, sheet_name=name)
    assert rows(km.read_data(path, sheet="*")) == [["WT", 0, 1], ["ko", 0, 2]]


@pytest.mark.parametrize(
    "text",
    [
        "time,WT,SD,ko,SD\n0,10,1,30,3\n4,20,2,40,4",
        "time,WT_mean,ko_mean,WT_sd,ko_sd\n0,10,30,1,3\n4,20,40,2,4",
        ",WT,,ko,\nHours,Mean,SD,Mean,SD\n0,10,1,30,3\n4,20,2,40,4",
        "time,WT (mean ± SD),ko ± SD\n0,10 ± 1,30±3\n4,20+/-2,40 ± 4",
        "time,name,value,stdev\n0,WT,10,1\n4,WT,20,2\n0,ko,30,3\n4,ko,40,4",
        "id,ZT0,SD,ZT4,SD\nWT,10,1,20,2\nko,30,3,40,4",
        "Time,WT,,ko,\n,Mean,S.D.,Mean,S.D.\n0,10,1,30,3\n4,20,2,40,4",
        "id,ZT0_mean,ZT0_sd,ZT4_mean,ZT4_sd\nWT,10,1,20,2\nko,30,3,40,4",
    ],
)
def test_errors_stay_beside_their_means(read, text):
    table = read(text, wide="P", percent=True)
    assert rows(table)[::3] == [["WT", 0, 0.1, 0.01], ["ko", 4, 0.4, 0.04]]
    assert table.attrs["errors"] == km.read_data(table).attrs["errors"] == {"P_sd": "P"}


def test_a_lone_sd_is_a_guess(read):
    with pytest.warns(km.KaimodelsWarning, match="'SD' is taken for the error of 'P'"):
        assert read("time,P,SD\n0,1,2").attrs["errors"] == {"SD": "P"}
    for table in (read("time,P,SD\n0,1,2", only=["P", "SD"]), read("time,LD,SD\n0,1,2")):
        assert "errors" not in table.attrs | km.read_data(table).attrs


@pytest.mark.parametrize(
    "text",
    [
        "time,KaiC,KaiC-SE\n0,1,2",
        "time,WT,WT SD,WT LD\n0,1,2,3",
        "time,mean,min,max\n0,5,4,6\n4,7,6,9",
        "time,KaiC,CI\n0,1,2",
        "time,HR,Temp\n0,71,37\n4,65,36",
        "time,Cortisol,Melatonin\n,ng/ml,pg/ml\n0,5,1",
        "Time (h),Ct\n0,22.1\n4,23.5",
        "gene,ZT0,ZT4\nper,5,7\nh,3,5\nsd,6,1\nct,2,9\ntim,1,2",
    ],
)
def test_names_that_look_like_errors_or_times_stay_series(read, text):
    table, cells = read(text), [line.split(",") for line in text.split("\n")]
    names = [each[0] for each in cells[1:]] if text.startswith("gene") else cells[0][1:]
    assert list(table)[2:] == names and table["time"].max() <= 4 and "errors" not in table.attrs


@pytest.mark.parametrize(
    ("header", "experiments"),
    [
        ("LL_24h,LL_28h,DD_24h,DD_28h", ["LL", "DD"]),
        ("LD12_ZT0,LD12_ZT4,LD16_ZT0,LD16_ZT4", ["LD12", "LD16"]),
        ("toc1-1_ZT0,toc1-1_ZT4,toc1-2_ZT0,toc1-2_ZT4", ["toc1-1", "toc1-2"]),
        ("ZT0_1_nM,ZT4_1_nM,ZT0_2_nM,ZT4_2_nM", ["1_nM", "2_nM"]),
        ("0h 25 °C,4h 25 °C,0h 30 °C,4h 30 °C", ["25 °C", "30 °C"]),
        ("WT_ZT0,KO_ZT0,Het_ZT0,WT_ZT12", ["WT", "KO", "Het"]),
        ("WT ZT0 rep1,ZT0_r2,WT ZT4 rep1,ZT4_r2", ["WT", "data"]),
    ],
)
def test_groups_in_the_names_of_samples_stay_apart(read, header, experiments):
    assert list(read(f"gene,{header}\nP,1,2,3,4")["experiment"].unique()) == experiments
    down = read(column_of("Sample", header.replace(",", "|")), time="Sample")
    assert list(down["experiment"].unique()) == experiments


def test_what_instruments_and_r_add_is_not_data(read):
    with pytest.warns(km.KaimodelsWarning, match="all of 'Temp. .°C.'"):
        assert rows(read("Time [s],Temp. [°C],A1\n0,30.1,5", wide="P")) == [["A1", 0, 5]]
    assert len(read("Time,P\n0:00:10,1\n1:00:10,2\n0:00:00,")) == 2
    with pytest.warns(km.KaimodelsWarning, match="number the rows"):
        assert rows(read("time\tP\n1\t0\t5\n2\t4\t7")) == [["data", 0, 5], ["data", 4, 7]]
    table = read("time,N,value,sd,se\n0,3,50,5,3", percent=True)
    assert rows(table) == [["data", 0, 3, 0.5, 0.05, 0.03]]
    assert read("Area,Min,Max\n5,60,90\n5,62,95", time_step=2)["time"].tolist() == [0, 2]


def test_a_day_may_begin_in_the_evening(read):
    text = column_of("Day,ZT", "1,18|1,2|2,6")
    with pytest.raises(km.InputError, match="--days"):
        read(text)
    assert read(text, days="consecutive")["time"].tolist() == [18, 26, 30]


def test_lost_first_samples_keep_their_steps(read):
    assert read("P,Q\nNA,NA\n1,2\n3,4", time_step=4)["time"].tolist() == [4, 8]
    with pytest.warns(km.KaimodelsWarning, match="lost samples"):
        table = km.read_data(pd.DataFrame({"P": [None, 1, 2]}), time_step=4)
    assert table["time"].tolist() == [4, 8]


@pytest.mark.parametrize(
    ("text", "conditions", "options", "change"),
    [
        ("time,P\n2024-01-01 08:00,1\n2024-01-02 08:00,2", {"Date": "2024-01-02"}, {}, 16),
        ("time,P\n2024-01-01 08:00,1\n2024-01-02 08:00,2", {}, {}, 0),
        ("time,P\n01/31/2024 0:00,1\n02/01/2024 0:00,2", {"time": "02/01/2024 0:00"}, {}, 24),
        ("frame,P\n0,1\n144,2", {"frame": 6}, {"time": "frame", "time_step": "10min"}, 1),
    ],
)
def test_conditions_are_on_the_clock_of_the_data(read, text, conditions, options, change):
    table = read(text, conditions=pd.DataFrame([conditions | {"light": 0}]), **options)
    assert table.dropna(subset="P")["time"].tolist() == [0, 24]
    assert table.dropna(subset="light")["time"].tolist() == [change]


def test_merged_headers_and_wide_columns(book):
    cells = [["gene", "ZT0", None, "ZT4"], [None, "WT", "ko", "WT", "ko"], ["P", 1, 2, 3, 4]]
    expected = [["WT", 0, 1], ["WT", 4, 3], ["ko", 0, 2], ["ko", 4, 4]]
    assert rows(book(cells, merged=["A1:A2", "B1:C1", "D1:E1"])) == expected
    cells = [["time", None, "P"], [0, None, 1], [4, None, 2]]
    assert rows(book(cells, merged=["A1:B1", "A2:B2", "A3:B3"])) == [["data", 0, 1], ["data", 4, 2]]


def test_a_command_says_what_it_read(tmp_path):
    body = "".join(f"{t * 60},{40 + t % 24},{t % 3 + 1}\n" for t in range(0, 96, 4))
    (path := tmp_path / "a.csv").write_text("Time (min),P (%),P SEM\n" + body)
    done = CliRunner().invoke(commands, ["rhythm", str(path)])
    assert done.stderr.splitlines()[0] == (
        f"Read {path}: 1 experiment, 1 series (P), 24 values at times 0 to 92 h; times from min to "
        "h; from per cent to fractions: P; errors: P SEM."
    )
    assert "SEM" not in done.stdout


def along(*header_rows):
    """With one row of values, which count from 1."""
    width = max(each.count(",") for each in header_rows)
    return "\n".join([*header_rows, "P," + ",".join(map(str, range(1, width + 1)))])


@pytest.mark.parametrize("form", ["ZT{}{}", "CT{}h{}", "T{}{}", "ZT{}_{}"])
@pytest.mark.parametrize("letters", ["abcd", "ABCD", "abcdef"])
def test_the_letter_of_a_replicate_is_no_unit(read, form, letters):
    names = [form.format(time, letter) for time in (2, 6) for letter in letters]
    expected = [["data", 2 + 4 * (i // len(letters)), i + 1] for i in range(len(names))]
    assert rows(read(along(",".join(["gene", *names])))) == expected


@pytest.mark.parametrize("tags", ["1 2 5", "0 1 2", "0.5 1 2", "a b d"])
def test_tags_that_do_not_count_from_the_start_all_name_experiments(read, tags):
    names = [f"{tag}_ZT{time}_{rep}" for tag in tags.split() for time in (2, 6) for rep in (1, 2)]
    table = read(along(",".join(["gene", *names])))
    assert table["experiment"].tolist() == [tag for tag in tags.split() for _ in range(4)]


@pytest.mark.parametrize("days", [",Day 1,,Day 2,", "day,day1,day1,day2,day2"])
@pytest.mark.parametrize("times", ["gene,ZT0,ZT12,ZT0,ZT12", "ZT,0,12,0,12"])
def test_a_row_of_days_is_added_to_the_times_below_it(read, days, times):
    assert read(along(days, times))["time"].tolist() == [0, 12, 24, 36]


def test_other_times_above_times_are_refused_with_advice_that_works(read):
    text = along(",0 h,0 h,4 h,4 h", "gene,30 min,60 min,30 min,60 min")
    with pytest.raises(km.InputError, match=r"'0 h' and '30 min'.*--header 1 .*--header 1-2"):
        read(text)
    with pytest.warns(km.KaimodelsWarning, match="left out: all of 'gene'"):
        assert read(text, header=1, experiment="none")["time"].tolist() == [0, 0, 4, 4]
    expected = [["0 h", 0.5, 1], ["0 h", 1, 2], ["4 h", 0.5, 3], ["4 h", 1, 4]]
    assert rows(read(text, header=(1, 2))) == expected


@pytest.mark.parametrize("options", [{}, {"header": 2}, {"header": (1, 2)}, {"time": "Time"}])
def test_a_heading_may_span_the_times_below_it(read, book, options):
    cells = [["sample", "Time (min)"], [None, 0, 30, 60], ["P", 1, 2, 3]]
    tables = [
        book(cells, merged=["A1:A2", "B1:D1"], **options),
        read(along(",Time (min),,", "sample,0,30,60"), **options),
        read(along("sample,Time (min)", ",0,30,60"), **options),
        read(along("Time (min)", "sample,0,30,60"), **options),
        book([["Time (min)"], ["gene", 0, 30, 60], cells[2]], merged=["A1:D1"], **options),
    ]
    assert [rows(each) for each in tables] == 5 * [
        [["data", 0, 1], ["data", 0.5, 2], ["data", 1, 3]]
    ]


def test_equal_headings_of_time_are_not_sent_to_an_option_that_cannot_part_them(read):
    with pytest.raises(km.InputError, match="2 columns are headed 'time'"):
        read("P,time,time\n1,0,5\n2,4,6")


@pytest.mark.parametrize("gene", ["cI", "ci", "Sd", "ERR"])
def test_a_gene_among_genes_is_no_error_bar(read, gene):
    doubt = pytest.warns(km.KaimodelsWarning, match="taken for a series")
    with nullcontext() if gene.lower() == "ci" else doubt:
        assert not read(f"time,lacI,tetR,{gene}\n0,10,50,3\n4,30,20,9").attrs.get("errors")
    assert read(f"time,mean,{gene}\n0,10,3\n4,30,9").attrs["errors"] == {gene: "mean"}


def test_a_unit_may_share_its_brackets(read):
    for brackets in ("min, 30 °C", "30 °C; min", "day 2, min"):
        assert read(f'"Time ({brackets})",P\n0,1\n30,2')["time"].tolist() == [0, 0.5]
    with pytest.warns(km.KaimodelsWarning, match="stay as they are"):
        assert read("Time (second run),P\n0,1\n30,2")["time"].tolist() == [0, 30]


@pytest.mark.parametrize("form", ["{}{}_ZT{}", "ZT{2}_{0}{1}", "{} {} ZT{}", "{}-0{}_{}h"])
def test_numbered_animals_are_pooled_within_their_group_alone(read, form):
    names = [form.format(group, n, 4 * n) for group in ("WT", "KO") for n in (1, 2)]
    expected = [["WT", 4, 1], ["WT", 8, 2], ["KO", 4, 3], ["KO", 8, 4]]
    assert rows(read(along(",".join(["gene", *names])))) == expected


def test_names_of_samples_with_nothing_in_common_are_pooled_aloud(read):
    assert read(along("gene,S7_ZT0,S9_ZT0,S12_ZT4,S3_ZT4"))["time"].tolist() == [0, 0, 4, 4]
    with pytest.warns(km.KaimodelsWarning, match="'ann', 'bob'.* pooled"):
        table = read(along("gene,ann_ZT0,bob_ZT0,cy_ZT4,di_ZT4"))
    assert rows(table) == [["data", 0, 1], ["data", 0, 2], ["data", 4, 3], ["data", 4, 4]]


@pytest.mark.parametrize("form", ["{}_ZT{}", "ZT{1}_{0}", "{} - ZT{}", "{}-rep1-{}h", "{1}h ({0})"])
@pytest.mark.parametrize("groups", [("Cre-", "Cre"), ("-Dex", "+Dex"), ("+/-", "-/-")])
def test_a_minus_is_part_of_a_name(read, form, groups):
    names = [form.format(group, time) for group in groups for time in (2, 6)]
    table = read(along(",".join(["gene", *names])))
    assert table["experiment"].tolist() == [group for group in groups for _ in range(2)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Day", [["data", 0, 1], ["data", 12, 2], ["data", 24, 3], ["data", 36, 4]]),
        ("Rep no.", [["data", 0, 1], ["data", 0, 3], ["data", 12, 2], ["data", 12, 4]]),
        ("KaiA", [["KaiA 1", 0, 1], ["KaiA 1", 12, 2], ["KaiA 2", 0, 3], ["KaiA 2", 12, 4]]),
    ],
)
def test_a_row_of_the_header_says_what_its_numbers_are(read, name, expected):
    for header in ([f"{name},1,1,2,2", "ZT,0,12,0,12"], ["ZT,0,12,0,12", f"{name},1,1,2,2"]):
        assert rows(read(along(*header), header=(1, 2))) == expected


def test_a_heading_of_time_may_span_a_whole_header(read, book):
    expected = [["WT", 0, 1], ["WT", 0.5, 2], ["KO", 0, 3], ["KO", 0.5, 4]]
    cells = [[None, "Time (min)"], [None, "WT", None, "KO"], ["gene", 0, 30, 0, 30]]
    merged = ["B1:E1", "B2:C2", "D2:E2"]
    assert rows(book([*cells, ["P", 1, 2, 3, 4]], merged=merged, header=(1, 3))) == expected
    text = along(",Time (min),,,", ",0,30,0,30", "gene,WT,WT,KO,KO")
    assert rows(read(text, header=(1, 3))) == expected


@pytest.mark.parametrize("labels", ["1,2,3,1,2", "rep1,rep2,rep3,rep1,rep2", "A,B,C,A,B"])
@pytest.mark.parametrize("name", ["Replicate", "gene", ""])
def test_labels_that_count_the_samples_at_each_time_are_no_series(read, name, labels):
    table = read(along("Time (h),0,0,0,4,4", f"{name},{labels}"))
    assert table.columns.tolist() == ["experiment", "time", "P"]
    assert rows(table.sort_values("P")[["time", "P"]]) == [[0, 1], [0, 2], [0, 3], [4, 4], [4, 5]]


def test_one_word_below_all_times_names_no_replicates(read):
    with pytest.warns(km.KaimodelsWarning, match="left out.*'TPM'"):
        read(along("time,0,0,4,4", ",TPM,TPM,TPM,TPM"))


def test_a_row_of_doses_is_kept_as_a_column_of_them_is(read):
    assert read(along("time,0,0,4,4", "KaiA,1,2,1,2"))["KaiA"].tolist() == [1, 2, 1, 2]
    with pytest.raises(km.InputError, match=r"another 'KaiA'.*--experiment"):
        read(along("time,0,4,0,4", "KaiA,1,1,2,2"))
    with pytest.raises(km.InputError, match=r"another 'KaiA'.*--experiment"):
        read(along("time,0,0,0,0,4,4,4,4", "KaiA,0,0,9,9,0,0,9,9", "Replicate,1,2,1,2,1,2,1,2"))
    assert len(read(along("gene,ZT0_a,ZT4_a,ZT0_b,ZT4_b", "per,0,0,1,1")).columns) == 4


@pytest.mark.parametrize("name", ["gene", None])
@pytest.mark.parametrize("words", [["WT", "KO"], ["Mean", "SD"]])
def test_words_that_tell_samples_at_one_time_apart_are_not_passed_over(book, words, name):
    cells = [[None, "0 h", None, "4 h"], [name, *words, *words], ["P", 10, 2, 30, 4]]
    with pytest.raises(km.InputError, match=r"another '(gene|row 2)'.*--header 1-2"):
        book(cells, merged=["B1:C1", "D1:E1"])
    table = book(cells, merged=["B1:C1", "D1:E1"], header=(1, 2))
    assert table["P"].dropna().tolist() == ([10, 30, 2, 4] if "WT" in words else [10, 30])


def test_genes_are_no_evidence_that_other_genes_are_errors(read):
    assert not read("time,cro,cI,N\n0,10,50,3\n4,30,20,9").attrs.get("errors")
    assert not read("gene,0 h,4 h\nper,1,2\ntim,3,4\nci,5,6\nN,7,8\nse,9,9").attrs.get("errors")
    with pytest.warns(km.KaimodelsWarning, match="'sd' is taken for a series"):
        assert not read("time,per,tim,sd,N\n0,1,5,3,0.2\n4,3,2,9,1.7").attrs.get("errors")
    with pytest.warns(km.KaimodelsWarning, match="'sd' is taken for a series"):
        assert not read("time,per,tim,ci,sd\n0,1,5,3,2\n4,3,2,9,1").attrs.get("errors")
    table = read("time,CII,CII SD,CI,CI SD\n0,10,2,30,3\n4,30,2,20,3")
    assert table.attrs["errors"] == {"CII SD": "CII", "CI SD": "CI"}
    table = read("time,CII,SD,CI,SD\n0,10,2,30,3\n4,30,2,20,3")
    assert list(table.attrs["errors"].values()) == ["CII", "CI"]
    assert len(read("time,N,P,sd,se,ci\n0,3,10,2,1,2\n4,3,30,2,1,2").attrs["errors"]) == 4
    assert read("time,P,SD,N\n0,10,2,3\n4,30,2,3").attrs["errors"] == {"SD": "P", "N": "P"}


@pytest.mark.parametrize("unit", ["(% P)", "% of total", "[percent of max]"])
def test_a_per_cent_among_words_in_a_row_of_units_counts(read, unit):
    assert rows(read(f"time,P\n(h),{unit}\n0,40")) == [["data", 0, 0.4]]
    assert rows(read("time,P\n(h),in 5% CO2\n0,40")) == [["data", 0, 40]]
