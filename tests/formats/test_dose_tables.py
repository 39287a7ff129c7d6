"""Steady states, tables with a row for each dose, and columns of actions."""

from math import inf

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import kaimodels as km
from kaimodels.cli import commands
from kaimodels.formats.tables.error_bars import kind_of_heading

pytestmark = pytest.mark.filterwarnings("error::kaimodels.KaimodelsWarning")
DOSES = "KaiA,P,SEM\n1,.1,.01\n2,,.02\n3,.3,\n4,.4,.04"
PAIRED = [[1, 0.1, 0.01], [2, None, 0.02], [3, 0.3, None], [4, 0.4, 0.04]]


@pytest.fixture
def read(tmp_path):
    """Each result must read again as it is, by itself and from a file."""

    def read(source, **options):
        if isinstance(source, str):
            (tmp_path / "a.csv").write_text(source, encoding="utf-8")
            source = tmp_path / "a.csv"
        if "conditions" in options:
            (tmp_path / "b.csv").write_text(options["conditions"], encoding="utf-8")
            options["conditions"] = tmp_path / "b.csv"
        table = km.read_data(source, **options)
        table.to_csv(tmp_path / "again.csv", index=False)
        for again in (table, tmp_path / "again.csv"):
            pd.testing.assert_frame_equal(km.read_data(again), table, check_exact=True)
        assert km.read_data(table).attrs == table.attrs
        return table

    return read


def rows(table, first=2):
    return table.astype(object).where(table.notna(), None).to_numpy()[:, first:].tolist()


@pytest.mark.parametrize(
    "word", ["inf", "Inf", "∞", "steady", "Steady State", "steady-state", "STEADY_STATE"]
)
def test_a_steady_state_is_at_infinity(read, word):
    assert rows(read(f"time,P\n{word},3\n0,1\n4,2"), 1) == [[0, 1], [4, 2], [inf, 3]]
    assert rows(read(f"Gel 3\ntime,P\n{word},2\n{word},1"), 1) == [[inf, 2], [inf, 1]]


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("time (min),P\n0,1\n90,2\nsteady,3", {}),
        ("time,P\n0,1\n90 min,2\nsteady,3", {}),
        ("time;P\n0;1\n1,5;2\ninf;3", {}),
        ("time,P\n2024-05-31 23:00,1\n2024-06-01 00:30,2\nsteady,3", {}),
        ("day,ZT,P\n1,0,1\n1,1.5,2\n,steady,3", {}),
        ("time,0,1.5,steady\nP,1,2,3", {}),
        ("frame,P\n0,1\n3,2\ninf,3", {"time": "frame", "time_step": 0.5}),
        (pd.DataFrame({"time": [0, 1.5, inf], "P": [1, 2, 3]}), {}),
        (pd.DataFrame({"P": [1, 2, 3]}, [0, 1.5, inf]), {}),
    ],
)
def test_steady_states_mix_with_other_times(read, source, options):
    assert rows(read(source, **options), 1) == [[0, 1], [1.5, 2], [inf, 3]]


def test_steady_states_alone_go_with_any_times(read):
    table = read("time,P\nsteady,1", conditions="from (min),to (min),A\n0,30,1\n30,inf,2")
    assert rows(table, 1) == [[0, None, 1], [0.5, None, 2], [inf, 1, None]]
    assert list(read("run,time,P\na,2024-05-31 23:00,1\nb,inf,2\nb,inf,3")["time"]) == [0, inf, inf]


def test_steady_is_a_name_elsewhere(read):
    assert rows(read("time,0,4\nsteady,1,2\nfading,3,4")) == [[1, 3], [2, 4]]
    assert list(read("KaiA,steady\n1,2", at=1))[2:] == ["KaiA", "steady"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("time,P\n0,1\n-inf,2", {}, "A3.*not finite"),
        (pd.DataFrame({"time": [0, -inf], "P": [1, 2]}), {}, "A3.*not finite"),
        (pd.DataFrame({"time": [0, inf], "P": [1, inf]}), {}, "B3.*not finite"),
        (DOSES, {}, "is the time.*--at"),
        (DOSES, {"at": 0, "time_step": 1}, "not both"),
        (DOSES, {"at": "soon"}, "or steady, not 'soon'"),
        (DOSES, {"at": -1}, "from 0 on"),
        (DOSES, {"at": -inf}, "finite"),
        ("time,P\nearly,1", {"at": 1}, "which is no time"),
        ("real time,P\n1,1", {"at": 1, "time": "reel time"}, "Did you mean"),
        (pd.DataFrame({"P": [1, 2]}, [0.5, 1]), {"at": 1}, "times or doses"),
        ("time,P\n0,1", {"conditions": "time,add A\n4,1\n4,1"}, "several values"),
    ],
)
def test_refusals(read, source, options, message):
    with pytest.raises(km.InputError, match=message):
        read(source, **options)


@pytest.mark.parametrize(
    ("options", "time", "unit"),
    [
        ({"at": 0}, 0, None),
        ({"at": "24"}, 24, None),
        ({"at": "90min"}, 1.5, "h"),
        ({"at": 90, "time_unit": "min"}, 1.5, "h"),
        ({"at": "Steady"}, inf, None),
        ({"at": inf, "time": "age"}, inf, None),
    ],
)
def test_at_is_the_time_of_every_row(read, options, time, unit):
    table = read(DOSES, **options)
    assert rows(table, 1) == [[time, *each] for each in PAIRED]
    assert (table.attrs["time_unit"], table.attrs["errors"]) == (unit, {"SEM": "P"})


def test_at_leaves_times_and_conditions_alone(read):
    table = read("time,P\n0,1\n4,2", at="90min")
    assert (list(table["time"]), table.attrs["time_unit"]) == ([0, 4], None)
    assert rows(read("P\n1", at=4, conditions="A\n2"), 1) == [[0, None, 2], [4, 1, None]]


@pytest.mark.parametrize("time", [None, "24", "steady"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (DOSES, PAIRED),
        ("dose,P\n4,1\n,2\n1,3\n4,4", [[4, 1], [None, 2], [1, 3], [4, 4]]),
        ("KaiA,P,P\n2,1,2\n1,,4\n3,,", [[2, 1], [2, 2], [1, 4], [3, None]]),
        ("A,B,P,P\n1,5,1,2\n2,6,3,", [[1, 5, 1], [1, 5, 2], [2, 6, 3]]),
        (
            "A,P,SEM,P,SEM\n1,1,,2,.2\n2,,,4,.4",
            [[1, 1, None], [1, 2, 0.2], [2, 4, 0.4]],
        ),
        ("experiment,A,P\na,2,\nb,1,2\na,1,3\nb,2,4", [[2, None], [1, 3], [1, 2], [2, 4]]),
        (
            "A,quantity,value\n1,U,1\n2,U,2\n2,T,3",
            [[1, 1, None], [2, 2, None], [2, None, 3]],
        ),
    ],
)
def test_rows_keep_their_order_and_pairing(read, text, expected, time):
    if time:
        text = "time," + text.replace("\n", f"\n{time},")
    assert rows(read(text, at=1)) == expected


def test_a_measurement_beside_replicates_counts_once(read):
    assert rows(read("time,Q,P,P\n0,9,1,2\n4,8,,3")) == [[9, 1], [None, 2], [8, 3]]


def test_errors_of_a_long_table_stay_with_their_means(read):
    table = read("time,quantity,value,SEM\n0,U,1,\n0,T,2,.2\n0,U,3,.3")
    assert rows(table) == [[1, None, 2, 0.2], [3, 0.3, None, None]]


@pytest.mark.parametrize(
    ("text", "options"),
    [("KaiA,wt,ko\n1,5,7\n2,6,8", {"wide": "P"}), (",wt,ko\nKaiA,P,P\n1,5,7\n2,6,8", {})],
)
def test_experiments_side_by_side_share_the_doses(read, text, options):
    table = read(text, at=0, **options)
    assert list(table)[2:] == ["KaiA", "P"]
    assert rows(table, 0) == [["wt", 0, 1, 5], ["wt", 0, 2, 6], ["ko", 0, 1, 7], ["ko", 0, 2, 8]]


def test_doses_may_be_in_an_index_or_have_no_heading(read):
    frame = pd.DataFrame({"strain": ["wt", "wt"], "KaiA": [1, 2], "P": [5, 6]})
    table = read(frame.set_index(["strain", "KaiA"]), at=0)
    assert rows(table, 0) == [["wt", 0, 1, 5], ["wt", 0, 2, 6]]
    assert rows(read("1,5\n2,6", at=0, header=0), 1) == [[0, 1, 5], [0, 2, 6]]


@pytest.mark.parametrize("text", ["KaiA,P,SD\n1,5,1\n2,6,1", "time,P,SD,add A\n0,5,1,\n4,6,1,2"])
def test_a_dose_or_an_action_makes_no_gene_of_sd(read, text):
    with pytest.warns(km.KaimodelsWarning, match="taken for the error of 'P'"):
        assert read(text, at=1).attrs["errors"] == {"SD": "P"}


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        ("add KaiA (µM)", "add KaiA"),
        ('"set KaiC(form~T,KaiB~no)"', "set KaiC(form~T,KaiB~no)"),
        ("set KaiC(form~T,KaiB~no) (µM)", "set KaiC(form~T,KaiB~no)"),
        *((each, each) for each in ("add_KaiA", "set_drug", "dilute", "add A(s)", "add N")),
    ],
)
def test_actions_stay_in_their_rows(read, heading, name):
    expected = [[0, 0.5, None], [2, None, 3], [4, 0.6, None], [8, 0.7, None]]
    table = read(f"time,{heading},P\n0,,50\n2,3,\n4,,60\n8,,70", percent=True)
    assert rows(table[["time", "P", name]], 0) == expected
    table = read("time,P\n0,.5\n4,.6\n8,.7", conditions=f"time,{heading},light\n0,,1\n2,3,")
    assert rows(table[["time", "P", name]], 0) == expected
    assert table.attrs["conditions"] == [name, "light"]


def test_an_action_is_not_repeated_for_replicates(read):
    assert rows(read("add A,B,P,P\n3,1,5,6", at=4)) == [[3, 1, 5], [None, 1, 6]]


def test_the_kind_of_each_error(read):
    table = read("time,a,a stdev,a S.E.M.,a N,a CI,b\n0,1,.1,.1,3,.2,4 ± 1")
    kinds = list(map(kind_of_heading, table.attrs["errors"]))
    assert kinds == ["sd", "sem", "n", "ci", "error"]
    assert (kind_of_heading("N_sem"), kind_of_heading("P")) == ("sem", None)


def test_what_is_said_of_steady_states(read, capsys):
    read(DOSES, at="steady", verbose=True)
    assert "values at steady state, up to 4 at one time; errors: SEM." in capsys.readouterr().err
    read("time (h),P\n0,1\n4,2\ninf,3", verbose=True)
    assert "at times 0 to 4 h and at steady state" in capsys.readouterr().err


@pytest.mark.parametrize("form", [km.read_data, pd.DataFrame, lambda e: e.set_index("time")["P"]])
@pytest.mark.parametrize("steady", [inf, "steady"])
def test_rhythm_leaves_out_steady_states(form, steady):
    times = np.arange(0, 120, 2.0)
    frame = pd.DataFrame({"time": [*times, steady], "P": [*np.cos(times * np.pi / 12), 9]})
    with pytest.warns(km.KaimodelsWarning, match="1 row at steady state"):
        result = km.rhythm(form(frame))
    assert result["period"] == pytest.approx(24, abs=0.01)
    assert np.isfinite([each.get_xlim() for each in km.plot(result).axes]).all()
    with pytest.raises(km.InputError, match="only steady states"):
        km.rhythm(form(frame[-1:]))


def test_rhythm_drops_what_has_only_steady_states(read):
    text = "experiment,time,P,Q\nb,inf,1,2\n" + "".join(f"a,{t},{t % 5},\n" for t in range(9))
    table = read(text, conditions="light\n1")
    with pytest.warns(km.KaimodelsWarning, match="steady state"):
        assert km.rhythm(table)["period"].shape == (1, 1)
    with pytest.raises(km.InputError, match="Q has only steady states"):
        km.rhythm(table, "Q")


def test_a_command_takes_at(tmp_path):
    (tmp_path / "a.csv").write_text(DOSES)
    result = CliRunner().invoke(commands, ["rhythm", str(tmp_path / "a.csv"), "--at", "steady"])
    assert "only steady states" in f"{result.output}{result.exception}"
