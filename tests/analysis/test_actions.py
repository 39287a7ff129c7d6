"""Following the actions of a BNGL file, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import model_of, needs

import kaimodels as km

pytestmark = pytest.mark.filterwarnings("ignore:.*is not applied")

DECAY = """
begin parameters
  half 0.5
  k 2*half
  A0 100
  feed 0
end parameters
begin seed species
  A(s~0) A0
  $Source() 1
end seed species
begin observables
  Molecules a A(s~0)
  Molecules b A(s~1)
end observables
begin functions
  twice() 2*k
end functions
begin reaction rules
  A(s~0) -> A(s~1) k
  Source() -> Source() + A(s~0) feed
end reaction rules
"""
PHASES = """
generate_network({overwrite=>1});
setParameter("A0", 200)
simulate({method=>"ode", t_end=>1, n_steps=>2, print_functions=>1})
saveConcentrations("early")
setParameter("half", "A0/200")
addConcentration("A(s~0)", "b")
simulate_ode({continue=>1, sample_times=>[0.5, 1.25, 2, 1.5, 4]})
resetConcentrations("early")
setParameter("k", 0)
setParameter('feed', 1)
setConcentration("Source()", 3*2)
simulate({method=>"ode", suffix=>"fed", t_start=>10, t_end=>"10+A0/100"})
"""


def followed(actions, **options):
    return km.run_actions(model_of(DECAY + actions, "decay.bngl"), **options)


def test_phases_follow_each_other():
    result, e = followed(PHASES), math.exp
    assert result["time"].values.tolist() == [0, 0.5, 1, 1.25, 1.5, 2, 4, 10, 12]
    assert result["action"].values.tolist() == [1, 1, 1, 2, 2, 2, 2, 3, 3]
    expected = 200 * np.exp([0, -0.5, -1, -0.5, -1, -2, -6, -1, -1]) + [*[0] * 8, 12]
    np.testing.assert_allclose(result["a"], expected, rtol=1e-6)
    assert result["twice"].values.tolist() == [2, 2, 2, 4, 4, 4, 4, 0, 0]
    assert result["b"][-1] == pytest.approx(200 * (1 - e(-1)))


def test_scans_reset_or_carry_on():
    result = followed("""
begin protocol
  simulate({method=>"ode", t_end=>1})
  setConcentration("A(s~0)", "A0")
  simulate({method=>"ode", t_end=>2})
end protocol
parameter_scan({parameter=>"A0", par_min=>1, par_max=>100, n_scan_pts=>3, log_scale=>1, \\
  method=>"ode", t_end=>1, n_steps=>10})
parameter_scan({parameter=>"A0", par_scan_vals=>[2,5], method=>"protocol"})
bifurcate({parameter=>"k", par_min=>1, par_max=>2, n_scan_pts=>2, method=>"ode", t_end=>1})
""")
    np.testing.assert_allclose(result["A0"], [1, 10, 100, 2, 5, *[np.nan] * 4])
    np.testing.assert_allclose(result["k"][5:], [1, 2, 2, 1])
    expected = np.exp([-1, -1, -1, -2, -2, -1, -3, -5, -6]) * [1, 10, 100, 2, 5, 5, 5, 5, 5]
    np.testing.assert_allclose(result["a"], expected, rtol=1e-6)
    both_ways = km.plot(result).axes[-1]
    assert [list(each.get_xdata()) for each in both_ways.lines[::2]] == [[1, 2], [2, 1]]


def test_a_steady_state_ends_the_run():
    result = followed('simulate({method=>"ode",t_end=>1000,n_steps=>100,steady_state=>1})')
    # |dx/dt|/3 is 47 exp(-t), which is below 1e-8 from t = 22.3.
    assert result["time"][-1] == 30


def test_stochastic_phases_hand_on_their_state_and_repeat(tmp_path):
    result = followed("""
simulate({method=>"nf", t_end=>1, n_steps=>1, seed=>7})
simulate({method=>"nf", t_end=>5, n_steps=>1, get_final_state=>0, param=>"-gml 1000 -v"})
simulate({method=>"ssa", t_end=>1})
""")
    a = result["a"].values
    assert (result.attrs["method"], result.attrs["seed"]) == ("agents, ssa", 7)
    assert a[0] == 100 > a[1] == a[2] == a[4] > a[5]
    assert 15 < a[1] < 60
    km.save(result, tmp_path / "all")
    assert km.repeat(tmp_path / "all" / "run_actions.nc").equals(result)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ("LinearParameterSensitivity({t_end=>1})", "LinearParameterSensitivity is not supported"),
        ('simulate({method=>"ode",t_end=>1,stop_if=>"a<1"})', "stop_if is not supported"),
        ('simulate({method=>"ode",t_end=>system("ls")})', "Unknown parameter 'system'"),
        ('simulate({method=>"ode",t_end=>1', "Cannot read the action"),
        ('setParameter("fed",1)', "Did you mean 'feed'"),
        ("simulate_pla({t_end=>1})", "approximate method 'pla'.*'ssa'"),
        ("generate_network()", "no action that simulates"),
        ('resetConcentrations("x")\nsimulate_ode({t_end=>1})', "Nothing was saved as 'x'"),
    ],
)
def test_what_cannot_be_honoured_is_named(action, message):
    with pytest.raises(km.KaimodelsError, match=message):
        followed(action)


def test_a_given_method_replaces_the_files():
    result = followed('simulate({method=>"psa",t_end=>1,poplevel=>10})', method="ode")
    assert result["a"][-1] == pytest.approx(100 / math.e)


def test_skipped_actions_are_named():
    with pytest.warns(km.KaimodelsWarning, match="skipped: writeSBML, visualize"):
        followed('writeSBML()\nvisualize({type=>"contactmap"})\nsimulate_ode({t_end=>1})')


def test_a_run_can_start_before_zero():
    result = followed("""
simulate({method=>"ode", t_start=>-0.3, t_end=>0, n_steps=>3})
simulate({method=>"ode", continue=>1, t_end=>1})
simulate({method=>"ode", t_start=>"-A0", sample_times=>[-99.5, -99, -97]})
""")
    assert result["time"].values.tolist() == [-0.3, -0.2, -0.1, 0, 1, -100, -99.5, -99, -97]
    elapsed = np.array([0, 0.1, 0.2, 0.3, 1.3, 1.3, 1.8, 2.3, 4.3])
    np.testing.assert_allclose(result["a"], 100 * np.exp(-elapsed), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*reports them from 0")
@pytest.mark.parametrize("method", ["ssa", "nf"])
def test_a_stochastic_run_is_the_same_whenever_it_starts_and_is_sampled(method):
    def run(times):
        timed = DECAY.replace("2*k", "2*time()")
        action = f'simulate({{method=>"{method}",{times},print_functions=>1}})'
        return km.run_actions(model_of(timed + action, "timed.bngl"), seed=1)

    even, uneven = run("t_end=>2,n_steps=>8"), run("t_start=>-1,sample_times=>[-0.75,0,1]")
    assert uneven["twice"].values.tolist() == [-2, -1.5, 0, 2]
    assert uneven["a"].values.tolist() == even["a"].values[[0, 1, 4, 8]].tolist()


@pytest.mark.filterwarnings("ignore:.*only at each sample")
def test_formulas_see_the_times_before_zero():
    timed = DECAY.replace("2*k", "if(time()>=-1,2,0)").replace("A(s~1) k", "A(s~1) twice()")
    action = 'simulate({method=>"ode",t_start=>-2,t_end=>1,n_steps=>3,print_functions=>1})'
    result = km.run_actions(model_of(timed + action, "timed.bngl"))
    assert result["twice"].values.tolist() == [0, 2, 2, 2]
    np.testing.assert_allclose(result["a"], 100 * np.exp([0, 0, -2, -4]), rtol=1e-6)


@pytest.mark.parametrize(
    ("edit", "method", "message"),
    [
        (("A0 100", "A0 2.7"), "nf", "NFsim rounds them down"),
        (("A(s~0) A0", "$A(s~0) A0"), "nf", r"decay.bngl:\d+\) stays fixed"),
        (("", ""), 'ssa",steady_state=>"1', "steady_state has no effect"),
        pytest.param(
            ("A(s~0) feed", "A(s~0) feed\nA() + Source() -> Source() MM(k,A0)"),
            "nf",
            "MM in rule '_R3'.*NFsim pools",
            marks=needs("bionetgen"),
        ),
        pytest.param(
            ("A(s~1) k", "A(s~1) k TotalRate"),
            "ode",
            "BioNetGen ignores it",
            marks=needs("bionetgen"),
        ),
    ],
)
def test_a_meaning_that_differs_from_the_authors_programs_is_named(edit, method, message):
    action = f'simulate({{method=>"{method}",t_end=>1}})'
    with pytest.warns(km.KaimodelsWarning, match=message) as said:
        km.run_actions(model_of(DECAY.replace(*edit) + action, "decay.bngl"), seed=1)
    assert len(said) == 1


def test_small_series_get_a_panel_of_their_own():
    result = followed('simulate({method=>"ode",t_end=>0.001})')
    for each in (result, km.simulate(model_of(DECAY, "decay.bngl"), 0.001)):
        peaks = [max(axes.lines[0].get_ydata()) for axes in km.plot(each).axes]
        assert peaks == pytest.approx([100, 0.1], rel=1e-3)


def test_the_command(shell, write):
    write("decay.bngl", DECAY + PHASES)
    assert "not applied" not in shell("run decay.bngl --actions --set half=1 -o out.csv").stderr
    table = pd.read_csv("out.csv")
    assert list(table) == ["action", "suffix", "time", "twice", "a", "b"]
    assert table["a"][2] == pytest.approx(200 * math.exp(-2))
    assert "3 (fed): ode to time 12" in shell("run decay.bngl --actions").stdout
    assert "--actions" in shell("run decay.bngl").stderr


def test_a_continuation_by_another_method_is_shown_apart_and_one_time_can_be_selected():
    calls = """simulate({method=>"ode", t_end=>1, n_steps=>2})
simulate({method=>"ssa", t_end=>2, n_steps=>2, continue=>1})"""
    result = km.run_actions(model_of(DECAY + calls, "decay.bngl"))
    titles = [each.get_title(loc="left") for each in km.plot(result).axes]
    assert list(filter(None, titles)) == ["1: ode to time 1", "2: ssa to time 2"]
    assert km.plot(result.isel(time=-1)).axes
    with pytest.raises(km.InputError, match="that of actions holds no state"):
        km.simulate(model_of(DECAY, "decay.bngl"), 3, start=result)


@pytest.mark.parametrize("call", ["log(a)", "floor(a/2)", "atan2(a,1)"])
def test_an_unknown_function_is_refused_with_the_known_ones(call):
    with pytest.raises(km.InputError, match=r"functions are .* ln, log10"):
        model_of(DECAY.replace("twice() 2*k", f"twice() {call}"), "decay.bngl")
