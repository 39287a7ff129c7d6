"""Reading BNGL as people write it."""

import math

import pytest
from helpers import model_of

import kaimodels as km
from kaimodels.model.formulas import TIME


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        # What BioNetGen 2.9.3's run_network gives.
        ("-2^2+5", 1),
        ("-2^a+5", 1),
        ("-a^2+5", 9),
        ("3*-2^2", -12),
        ("-2^2^3", -64),
        ("2^-1^2", 0.25),
        ("rint(2.5)+10*rint(-2.5)", -17),
        ("1<2==1", 1),
        ("1||0&&0", 0),
        ("asinh(0)+!0+2*!a", 1),
    ],
)
def test_formulas_mean_what_they_do_in_bionetgen(formula, value):
    model = model_of(f"begin parameters\na 2\nb {formula}\nend parameters", "m.bngl")
    formula = model.expand("b")
    assert float(formula.subs({s: model.values[s.name] for s in formula.free_symbols})) == value


def bngl(**blocks):
    names = {key: key.replace("_", " ") for key in blocks}
    return "".join(f"begin {names[k]}\n{v}\nend {names[k]}\n" for k, v in blocks.items())


def rules_of(rules, molecule_types="A(s~u~p,b)\nB(s~u~p,a)\nC(x~u~p,x~u~p)\nN(m~0~1~2~PLUS)\nZ()"):
    model = model_of(bngl(molecule_types=molecule_types, reaction_rules=rules), "m.bngl")
    return [f"{each} {rate(model, each):g}" for each in model.rules.values()]


def rate(model, rule):
    formula = model.expand(rule.rate)
    return float(formula.subs({each: model.values[each.name] for each in formula.free_symbols}))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("A(s%1,b) -> B(s%1,a) 1", ["A(s~u,b) -> B(s~u,a) 1", "A(s~p,b) -> B(s~p,a) 1"]),
        ("C(x%1,x~u%2) -> C(x~p%2,x%1) 1", ["C(x,x~u)%same_1 -> C(x,x~p)%same_1 1"]),
        ("N(m~?) -> N(m~PLUS) 1", ["N(m~_0) -> N(m~_1) 1", "N(m~_1) -> N(m~_2) 1"]),
        ("$Z -> $Z + A(s~u,b) 1", ["Z() -> A(s~u,b) + Z() 1"]),
        ("A() -> $Z 1", ["A() -> 0 1"]),
        ("two words: A(b!?,,s~u) -> A(b,s~p) 2*\\\n3", ["A(s~u,b!?) -> A(s~p,b!?) 6"]),
        ("A(b!x).\\\n  B(a!x)->A(b)+B(a) 1", ["A(b!1000).B(a!1000) -> A(b) + B(a) 1"]),
        ("7 A(b!1,s~u) -> A(b!1,s~p) 1", ["A(s~u,b!+) -> A(s~p,b!+) 1"]),
    ],
)
def test_shorthands_become_plain_rules(written, meant):
    assert rules_of(written) == meant


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("C(x%1,x%2) -> C(x%1,x%2) + A(s~u,b) 1 exclude_products(3,A)", "number 3"),
        ("N(m,m) -> 0 1", "no further site"),
        ("N(m) + N(m) -> N(m~PLUS) + N(m) 1", "symmetric"),
        ("A(s%1,b) -> B(s%1,a) 1 TotalRate", "TotalRate is not supported with site labels"),
        ("$A(s~u) -> A(s~p) 1", "seed species"),
        ("A(s~u) <-> A(s~p) 1", "two rates"),
    ],
)
def test_a_refusal_names_the_line_and_the_feature(rule, message):
    with pytest.raises(km.KaimodelsError, match=rf"m.bngl:9: .*{message}"):
        rules_of(rule)


def test_names_that_bngl_keeps_apart_may_be_equal():
    text = bngl(
        parameters="A 3\ncell 2\nk 1\nk 1",
        compartments="cell 3 cell * 2",
        seed_species="@cell:A() A\nB()@cell 1",
        observables="Molecules time A\nMolecules B B()\nMolecules A_0 A@cell",
    )
    model = model_of(text, "m.bngl")
    assert list(model.monomers) == ["A_molecule", "B"]
    assert list(model.observables) == ["Obs_time", "Obs_B", "A_0"]
    assert (model.values["A"], model.values["cell"], model.initials[0].amount) == (3, 2, "A")


def test_free_names_are_listed_and_can_be_given(shell, write):
    text = bngl(parameters="a a__FREE\nb 2*b__FREE", seed_species="X() a*b", observables="x X()")
    write("fit.bngl", text)
    write("values.toml", "b__FREE = 5")
    with pytest.raises(km.InputError, match=r"no value for a__FREE, b__FREE.*--set"):
        km.load("fit.bngl")
    assert km.load("fit.bngl:a__FREE=1,b__FREE=2").values == {"a__FREE": 1, "b__FREE": 2}
    shell("run fit.bngl --set a__FREE=3 --params values.toml -o out.nc")
    assert km.load_result("out.nc")["x"][0] == 30


def test_tables_ratios_and_included_files(write):
    write("steps.dat", "# t f\n0 1\n1 2\n2 4\n")
    functions = 'f() tfun([0,1,2],[1,2,4],time)\ng() tfun("steps.dat",time,method=>"step")'
    write("part.bngl", bngl(parameters="n 2\nr mratio(-n,1,-1)", functions=functions))
    model = km.load(write("whole.bngl", 'readFile({file=>"part.bngl"})'))
    values = [[float(model.expand(n).subs(TIME, t)) for t in (-1, 0.5, 1.5, 9)] for n in "fg"]
    assert values == [[1, 1.5, 3, 4], [1, 1, 2, 4]]
    # M(-1,2,-1) = 3/2 and M(-2,1,-1) = 7/2
    assert float(model.expand("r")) == pytest.approx(3 / 7)
    with pytest.raises(km.InputError, match=r"n is fixed at 2\. An input of mratio"):
        model.with_parameters(n=3)


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("m.xml", '<?xml version="1.0"?>\n<sbml level="3"></sbml>', "SBML"),
        ("m.bngl", "%agent: A(x)\n%init: 10 A()", "Kappa"),
        ("m.net", "begin reactions\n 1 1 2 k\nend reactions", "a network"),
        ("m.txt", "begin reaction rules\nend reaction rules", "BNGL"),
    ],
)
def test_a_file_of_another_kind_is_named(name, text, kind):
    with pytest.raises(km.UnsupportedError, match=f"{name} is {kind}"):
        model_of(text, name)


DERIVED = bngl(
    parameters="lk 0\nkp 10^lk\nkd 2*kp\nsign 1",
    seed_species="X() 100",
    observables="x X()",
    reaction_rules="X() -> 0 sign*kd",
)


@pytest.mark.parametrize(("sets", "rate"), [("lk=-2", 0.02), ("kd=4", 4), ("kp=3", 6)])
def test_a_parameter_can_be_set_to_either_sign_and_in_place_of_a_formula(sets, rate, shell, write):
    write("m.bngl", DERIVED)
    shell(f"run m.bngl --set {sets} --until 1 -o out.nc")
    for result in (km.repeat("out.nc"), km.simulate(f"m.bngl:{sets}", 1)):
        assert result["x"][-1] == pytest.approx(100 * math.exp(-rate))


def test_check_gives_the_line_of_a_rule_without_a_name():
    model = model_of(DERIVED.replace("sign*kd", "kd/lk"), "lines.bngl")
    assert "rule '_R1' (lines.bngl:14) is inf" in km.check(model).errors[0]


def test_a_formula_says_what_it_is_made_of():
    with pytest.raises(km.InputError, match=r"'kd' \(m.bngl:4\) is no parameter.*formula of kp"):
        model_of(DERIVED, "m.bngl").with_parameters(kd=4)


def test_a_negative_rate_integrates_with_a_warning_and_stops_a_stochastic_run():
    model = model_of(DERIVED + "simulate_ode({t_end=>1})", "signed.bngl").with_parameters(sign=-1)
    rule = r"rule '_R1' \(signed.bngl:14\)"
    for run in (lambda: km.simulate(model, 1), lambda: km.run_actions(model)):
        with pytest.warns(km.KaimodelsWarning, match=rule):
            assert run()["x"][-1] == pytest.approx(100 * math.exp(2))
    with pytest.raises(km.SimulationError, match=f"{rule} is -2"):
        km.simulate(model, 1, method="ssa")
