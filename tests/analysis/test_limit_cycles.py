"""The rhythm of ODEs, against closed forms and equations written out here."""

import numpy as np
import pytest
from helpers import BRUSSELATOR, model_of
from scipy.integrate import solve_ivp

import kaimodels as km
from kaimodels.analysis.oscillation import attractors
from kaimodels.report.measurements import summary_of

# Beside the clock: a counter, a store that takes a million cycles to fill, and a second peak.
CLOCK = model_of(
    BRUSSELATOR
    + """
Monomer("Count"), Monomer("Store")
Rule("count", X() >> X() + Count(), speed)
Rule("store", X() >> X() + Store(), speed)
Rule("leak", Store() >> None, Expression("leaking", 1e-7 * speed))
Observable("y", Y()), Observable("counted", Count())
Expression("reporter", sympy.exp(-(((y - 2.2) / 0.3) ** 2)))
Expression("nothing", sympy.sin(x) ** 2 + sympy.cos(x) ** 2)
defaults(rhythm="x")
"""
)
# Rössler's equations, moved by 30 so that amounts are positive
ROESSLER = model_of("""
Monomer("X"), Monomer("Y"), Monomer("Z")
Observable("x", X()), Observable("y", Y()), Observable("z", Z())
Parameter("c", 2.5), Parameter("start", 29)
Rule("x_up", None >> X(), Parameter("thirty", 30))
Rule("x_down", X() >> None, Expression("x_loss", (y + z) / x))
Rule("y_up", None >> Y(), Expression("y_gain", x + 0.2 * y))
Rule("y_down", Y() >> None, Expression("y_loss", 36 / y))
Rule("z_up", None >> Z(), Expression("z_gain", 0.2 + z * x))
Rule("z_down", Z() >> None, Expression("z_loss", 30 + c))
Initial(X(), start), Initial(Y(), start)
""")


def solved(slopes, start, until):
    """The times and heights of the peaks and of the troughs of the first variable."""

    def turning(direction):
        def event(time, y):
            return slopes(time, y)[0]

        event.direction = direction
        return event

    events = [turning(-1), turning(1)]
    found = solve_ivp(slopes, (0, until), start, "LSODA", rtol=1e-11, atol=1e-13, events=events)
    return [(t, y[:, 0]) for t, y in zip(found.t_events, found.y_events, strict=True)]


def brusselator(b, until):
    def slopes(_, y):
        return [1 - (b + 1) * y[0] + y[0] ** 2 * y[1], b * y[0] - y[0] ** 2 * y[1]]

    return solved(slopes, [1, 0], until)


@pytest.mark.parametrize(("b", "speed", "until"), [(3, 1, 90), (40, 1e-6, 1500), (40, 1e6, 1500)])
def test_period_and_turning_points_of_smooth_and_relaxation_cycles(b, speed, until):
    (peak_times, peaks), (trough_times, troughs) = brusselator(b, until)
    period = peak_times[-1] - peak_times[-2]
    found = km.scan(CLOCK.with_parameters(speed=speed), b=[b]).squeeze()
    assert found["period"] * speed == pytest.approx(period, rel=1e-6)
    assert found["amplitude"] == pytest.approx(peaks[-1] - troughs[-1], rel=1e-4)
    rise = (peak_times[-1] - trough_times[-1]) % period
    assert found["t_phosphorylation"] * speed == pytest.approx(rise, abs=1e-3 * period)


def test_either_side_of_a_hopf_point():
    found = km.scan(CLOCK, b=[1.99, 2.01]).squeeze()
    assert list(found["oscillates"]) == [False, True]
    assert not found["too_short"].any()
    assert found["period"][1] == pytest.approx(2 * np.pi, rel=1e-3)


def test_what_the_run_cannot_tell_is_not_called_no_rhythm(monkeypatch, tmp_path):
    monkeypatch.setattr(attractors, "MOST_STEPS", 50_000)
    found = km.scan(CLOCK, b=[1, 2, 3], jobs=1)
    assert found["too_short"].values.tolist() == [[False, True, False]]
    shown = [row[2] for row in summary_of(found)[0].rows]
    assert shown == ["no rhythm", "too short to tell", "7.157"]
    assert {"no rhythm", "too short to tell"} < {
        e.get_label() for e in km.plot(found).axes[0].lines
    }
    km.save(found, tmp_path / "scan.csv")
    lines = (tmp_path / "scan.csv").read_text().splitlines()
    assert [line.split(",")[-5] for line in lines] == ["too_short", "False", "True", "False"]
    critical = CLOCK.with_parameters(b=2)
    assert "too short to tell" in summary_of(km.prc(critical, {"b": 3}, jobs=1))[1].rows[0]
    driven = km.entrain(critical, parameter="b", day=2, night=3, periods=[6], jobs=1)
    assert summary_of(driven)[0].rows[0][1] == "too short to tell"
    with pytest.warns(km.KaimodelsWarning, match="too short to tell"):
        assert km.rhythm(km.simulate(critical))["too_short"]


def test_the_period_is_that_of_the_state_whatever_is_read():
    at = {name: km.scan(CLOCK, b=[2.1], output=name) for name in ("reporter", "counted", "nothing")}
    assert at["reporter"]["period"].item() == pytest.approx(6.32207, abs=1e-5)
    for name in ("counted", "nothing"):
        assert not at[name]["oscillates"].item() and not at[name]["too_short"].item()


def test_period_doubling():
    """Rössler's cycle doubles at c = 2.832 and again at 3.837."""
    found = km.scan(ROESSLER, c=[2.8, 2.87, 4], output="x")["period"].values[0]
    np.testing.assert_allclose(found / 5.77, [1, 2, 4], rtol=0.01)
    (times, _), _ = solved(
        lambda _, v: [-v[1] - v[2], v[0] + 0.2 * v[1], 0.2 + v[2] * (v[0] - 4)], [-1, -1, 0], 500
    )
    assert found[2] == pytest.approx(times[-1] - times[-5], rel=1e-6)


def test_a_cycle_that_neither_attracts_nor_repels_and_one_that_is_driven():
    model = model_of("""
        Monomer("Prey"), Monomer("Fox"), Monomer("A")
        Parameter("one", 1), Parameter("prey_0", 1.01)
        Rule("breed", Prey() >> Prey() + Prey(), one)
        Rule("hunt", Prey() + Fox() >> Fox() + Fox(), one)
        Rule("starve", Fox() >> None, one)
        from pysb.core import time
        day = 2 + sympy.cos(4 * sympy.pi * time / 24) + 0.2 * sympy.cos(2 * sympy.pi * time / 24)
        Rule("make", None >> A(), Expression("light", day))
        Rule("lose", A() >> None, one)
        Initial(Prey(), prey_0), Initial(Fox(), one)
        Observable("prey", Prey()), Observable("a", A())
    """)
    found = km.scan(model, prey_0=[1, 1.01], output="prey")["period"].values[0]
    np.testing.assert_allclose(found, [np.nan, 2 * np.pi], rtol=1e-4)
    assert km.scan(model, prey_0=[1], output="a")["period"].item() == pytest.approx(24, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"until": 480, "dt": 2}, {"until": 5}])
def test_an_ode_result_is_followed_to_its_limit_cycle(options):
    found = km.rhythm(km.simulate("rust", **options))
    names = ("period", "amplitude", "t_phosphorylation", "flux", "t_sequestered")
    assert [found[name] for name in names] == pytest.approx([26.05, 0.561, 9.23, 0.184, 15.5], 2e-3)


def test_protocols_selections_and_changed_values_are_honoured():
    stepped = km.simulate("rust", 600, dt=0.5, protocol=km.Step("atp_fraction", 0.5, at=300))
    assert km.rhythm(stepped, after=300)["period"] == pytest.approx(20.69, abs=0.01)
    before = stepped.sel(time=slice(0, 300))
    assert km.rhythm(before)["period"] == pytest.approx(26.05, abs=0.01)
    driven = km.simulate("rust", 480, dt=0.5, protocol=km.DayNight("atp_fraction", 1, 0.4))
    assert km.rhythm(driven)["period"] == pytest.approx(24, abs=0.02)
    free = km.simulate("rust", 300, dt=0.5)
    in_percent = free.assign(phosphorylation=100 * free["phosphorylation"])
    assert km.rhythm(in_percent)["amplitude"] == pytest.approx(56.1, abs=0.1)
    hourly = km.rhythm(free.to_dataframe().iloc[::2])
    assert hourly["amplitude"] == pytest.approx(0.561, abs=0.005)  # The trough is a corner.
    assert hourly["t_sequestered"] == pytest.approx(15.5, abs=0.2)
    in_days = free.assign_coords(time=free["time"] / 24)
    assert km.rhythm(in_days)["period"] == pytest.approx(26.05 / 24, abs=1e-3)
    assert km.rhythm(km.simulate("rust")["phosphorylation"])["period"] == pytest.approx(26, abs=0.2)


DRIVEN = model_of("""
Monomer("X"), Observable("x", X()), Parameter("loss", 1), Parameter("is_square", 0)
square = sympy.Piecewise((1, sympy.Mod(time, 24) < 12), (0, True))
wave = 1 + sympy.sin(2 * sympy.pi * time / 24)
Rule("make", None >> X(), Expression("light", is_square * square + (1 - is_square) * wave))
Rule("lose", X() >> None, loss)
""")


def test_a_driven_model_has_the_period_of_its_drive():
    losses = np.array([0.003, 0.01, 10])
    result = km.scan(DRIVEN, is_square=[0, 1], loss=losses, jobs=1).squeeze()
    np.testing.assert_allclose(result["period"], 24, rtol=1e-4)
    amplitudes = [2 / np.hypot(losses, 2 * np.pi / 24), np.tanh(6 * losses) / losses]
    np.testing.assert_allclose(result["amplitude"], amplitudes, rtol=1e-3)


def test_a_slow_reporter_is_followed_until_it_settles():
    model = model_of(f"""{BRUSSELATOR}
Monomer("Z"), Observable("z", Z())
Rule("report", X() >> X() + Z(), speed), Rule("fade", Z() >> None, Parameter("loss", 0.003))""")
    own, reported = (km.scan(model, b=[3], output=each).squeeze() for each in "xz")
    assert reported["period"] == pytest.approx(own["period"].item(), rel=1e-5)


def test_a_rhythm_that_a_late_switch_ends_is_none():
    ending = 'Expression("conversion", sympy.Piecewise((b, time < 1000), (1, True)))'
    model = model_of(BRUSSELATOR.replace('Expression("conversion", b * speed)', ending))
    result = km.scan(model, b=[3])
    assert not (result["oscillates"] | result["too_short"]).any()


def test_the_edge_along_a_parameter_that_only_acts_at_the_start():
    rules = BRUSSELATOR.replace("b * speed)", '6 * Observable("enzyme", E(s="ripe")))')
    model = model_of(f"""Monomer("E", ["s"], {{"s": ["raw", "ripe"]}})
{rules}
Initial(E(s="raw"), X_0), Rule("spoil", E(s="raw") >> None, speed)
Rule("ripen", E(s="raw") >> E(s="ripe"), Parameter("k", 1))""")
    # A share k / (k + 1) ripens, and the Hopf point is at a third.
    result = km.scan(model, k=[0.3, 1], output="x", edges=True)
    assert result["edge_value"].item() == pytest.approx(0.5, rel=5e-3)


def test_the_slow_decay_at_a_hopf_point_is_no_cycle():
    """At b = 2 the amplitude falls as the root of the time, for ever."""
    found = km.scan(model_of(BRUSSELATOR), b=[2])
    assert found["too_short"].item() and not found["oscillates"].item()


@pytest.mark.parametrize("loose", [{"atol": 1e-3}, {"rtol": 1e-2}])
def test_loose_tolerances_do_not_decide_where_a_run_settles(loose):
    options = {"atp_fraction": [0.2, 1]}
    assert km.scan("rust", **options, **loose).equals(km.scan("rust", **options))
    reasons = km.scan("rust", **options, steady=True, **loose)["reason"]
    assert reasons.values.ravel().tolist() == ["", "oscillates"]
    assert km.rhythm(km.simulate("rust", 100, **loose))["period"] == pytest.approx(26.054, 1e-4)
    rough, usual = (km.prc("rust", onsets=[2], **each)["lasting_advance"] for each in (loose, {}))
    assert rough.item() == pytest.approx(usual.item(), abs=1)
