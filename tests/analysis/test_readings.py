"""Where engines, BioNetGen or NFsim could read a model differently: agreement, or a warning."""

import math
import warnings

import pytest
from helpers import model_of, needs, read_table, run_bionetgen

import kaimodels as km
from kaimodels.analysis.actions.interpreter import readings_of_actions
from kaimodels.compiler.readings import other_readings
from kaimodels.formats.bngl.perl import Unquoted, perl_value

pytestmark = pytest.mark.filterwarnings("ignore:.*is not applied")

ODE = 'simulate({method=>"ode",t_end=>1,n_steps=>1})\n'
NETWORK = "generate_network()\n"


def bngl(rule="A() -> 0 k", seed="A() A0", seen="A()", types="A()", function="", cell="", more=""):
    blocks = {
        "parameters": "k 1\nA0 10",
        "compartments": cell,
        "molecule types": types,
        "seed species": seed,
        "observables": f"Molecules a {seen}\n{more}",
        "functions": function,
        "reaction rules": rule,
    }
    return "".join(f"begin {name}\n{body}\nend {name}\n" for name, body in blocks.items() if body)


def nf(options=""):
    return f'simulate({{method=>"nf",t_end=>1,n_steps=>1,seed=>1{options}}})\n'


def last_and_said(run):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", km.KaimodelsWarning)
        last = run()["a"].values[-1]
    return last, [str(each.message) for each in said if each.category is km.KaimodelsWarning]


def followed(text):
    model = model_of(text, "m.bngl")
    return last_and_said(lambda: km.run_actions(model))


def checked(model, words):
    return [each for each in km.check(model).warnings if words in each]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        # What Perl 5 gives
        ("2**3**0", "2"),
        ("-2**2", "-4"),
        ("2**-1", "0.5"),
        ("010+0x10+0b10+1_0", "36"),
        ("1.05+1e-01*0", "1.05"),
        ("-7%4+7.9%4", "4"),
        ("1&&2", "2"),
        ("3||0&&0", "3"),
        ("!0+1", "2"),
        ("2!=2", "0"),
        ("int(-2.7)*log(exp(1))", "-2"),
        *((each, "0") for each in ("0.0", "00", "-0", "0e0", "1-1", "1>2")),
        # Left to be read as formulas, or refused
        *((each, each) for each in ("2*k", "3^1", "1?2:3", "1/0", "9**9**9", "(-1)**0.5", "1j")),
    ],
)
def test_arguments_are_worked_out_as_by_perl(text, value):
    assert perl_value(text) == value
    assert isinstance(perl_value(text), Unquoted) == (text == value)


AGAIN = ODE + 'simulate({method=>"ode",t_end=>2,n_steps=>1,continue=>%s})'
FOLLOWS = 'setConcentration("A()","%s")\nsetParameter("A0",1)\n' + ODE
SCAN = 'parameter_scan({method=>"ode",t_end=>1,n_steps=>1,parameter=>"k",par_min=>1,%s})'


@pytest.mark.parametrize(
    ("actions", "value"),
    [
        # BioNetGen 2.9.3 gives each of these but for `false`, which it refuses.
        *((AGAIN % off, 10 * math.exp(-3)) for off in ("0.0", "1-1", "undef", '""', "false")),
        *((AGAIN % on, 10 * math.exp(-2)) for on in ('"0.0"', '"false"', "0.5")),
        ('setParameter("k",2**3**0)\n' + ODE, 10 * math.exp(-2)),
        ('setParameter("k","2^3^0")\n' + ODE, 10 / math.e),
        (FOLLOWS % "f()+A0", 21 / math.e),
        (ODE + FOLLOWS % "a+A0", (10 / math.e + 1) / math.e),
        (SCAN % "par_max=>2,n_scan_pts=>2.5", 10 * math.exp(-7 / 3)),
    ],
)
def test_actions_do_as_in_bionetgen(actions, value):
    last, said = followed(bngl(function="f()=2*A0") + NETWORK + actions)
    assert (last, said) == (pytest.approx(value, rel=1e-6), [])


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        (AGAIN % "no", "continue must be 0 or 1, not no"),
        ('setParameter("k","1"."5")\n' + ODE, "Cannot read the action"),
        ('setParameter("k",2*"k")\n' + ODE, "Cannot read the action"),
        (ODE + "generate_network({max_agg=>1})", "A second network"),
    ],
)
def test_perl_without_a_counterpart_is_refused(actions, message):
    with pytest.raises(km.KaimodelsError, match=message):
        followed(bngl() + actions)


@needs("bionetgen")
def test_an_option_holds_only_if_it_is_set_before_it_is_used():
    text = bngl("A() + A() -> 0 k", "A()@c A0", cell="c 3 1")
    option = 'setOption("NumberPerQuantityUnit",10**1**2)\n'
    assert followed(text + NETWORK + option + ODE) == (pytest.approx(5), [])
    assert followed(text + ODE + "quit()\n" + option) == (pytest.approx(10 / 11), [])
    with pytest.warns(km.KaimodelsWarning, match="set after it is first used"):
        assert followed(text + ODE + option)[0] == pytest.approx(10 / 11)


@pytest.mark.parametrize("labels", ["0 1", "00 0", "01 1", "b 1000", "_ 99999999999999999999"])
@pytest.mark.parametrize("method", ["ode", "agents"])
def test_a_bonds_label_is_only_text(labels, method):
    whole = "A(x!{0},y!{1}).B(x!{0}).C(x!{1})".format(*labels.split())
    bond = "A(x!{0}).B(x!{0})".format(*labels.split())
    text = bngl(f"{bond} -> A(x) + B(x) k", f"{whole} 10000", bond, "A(x,y)\nB(x)\nC(x)")
    left = km.simulate(model_of(text, "m.bngl"), times=[1], method=method, seed=1)["a"].item()
    assert left == pytest.approx(10000 / math.e, abs=200 if method == "agents" else 0.01)


def test_a_bond_of_pysb_can_be_numbered_zero():
    model = model_of("""
        Monomer("A", ["x"]), Monomer("B", ["x"])
        Initial(A(x=0) % B(x=0), Parameter("n", 10))
        Rule("part", A(x=0) % B(x=0) >> A(x=None) + B(x=None), Parameter("k", 1))
        Observable("a", A(x=ANY))
    """)
    assert km.simulate(model, times=[1])["a"].item() == pytest.approx(10 / math.e)


CHAIN = {
    "types": f"A(s~{'~'.join(map(str, range(102)))})",
    "seed": "A(s~0) 1",
    "rule": "\n".join(f"A(s~{n}) -> A(s~{n + 1}) k" for n in range(101)),
}


def rate(formula):
    return bngl("A() -> 0 f()", function=f"f()={formula}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rate("if(a,1,0)") + ODE, "only above 0.5"),
        (rate("if(-k,1,0)") + ODE, "only above 0.5"),
        (bngl("A() -> 0 if(0.3,1,0)") + ODE, "only above 0.5"),
        (rate("if(k,1,0)") + 'setParameter("k",0.5)\n' + ODE, "only above 0.5"),
        (rate("if(a/9,1,0)") + ODE.replace("ode", "ssa"), "only above 0.5"),
        (rate("a&&k") + nf(), "joins the bits"),
        (rate("(-2)^(2*k)") + ODE, "drops the brackets"),
        (rate("time()") + ODE, "only at each sample"),
        (bngl(**CHAIN) + ODE, "after 100 rounds"),
        (bngl() + ODE.replace("t_end=>1", 't_end=>"-2^2+5"'), "makes it 4"),
        (bngl() + nf(",t_start=>0.5"), "reports them from 0"),
        (bngl() + SCAN % 'par_max=>"A0",n_scan_pts=>2', "takes only numbers"),
        (bngl() + 'setConcentration("A()","a")\n' + ODE, "Before a simulation"),
        (bngl() + 'setConcentration("A()","k")\naddConcentration("A()",1)\n' + ODE, "seed amount"),
    ],
    ids=lambda each: each if len(each) < 30 else "",
)
def test_what_bionetgen_does_otherwise_is_said_in_the_run_and_by_check(text, words):
    (said,) = followed(text)[1]
    assert words in said
    assert checked(model_of(text, "m.bngl"), words) == [said]


@pytest.mark.parametrize(
    "formula",
    ["if(k,1,0)", "if(a!=0,1,0)", "if(1-(a>5),1,0)", "if(a>1&&k,1,0)", "(-2)^3+9", "(-k)^2"],
)
def test_formulas_with_one_reading_draw_no_warning(formula):
    assert followed(rate(formula) + nf() + ODE)[1] == []


def test_a_doubt_follows_the_values_and_the_method():
    model = model_of(rate("if(k*a,1,0)"), "m.bngl")
    assert not list(other_readings(model, "ssa"))
    assert list(other_readings(model.with_parameters(k=0.1), "ssa"))
    assert not list(other_readings(model.with_parameters(k=0), "ode"))
    with pytest.warns(km.KaimodelsWarning, match="only above 0.5"):
        km.simulate(model, 1)


DIMERS = "W(d!1,m~off,t~0).W(d!1,m~on,t~1) 10"
CATALYSIS = "S(s~u) + {0} -> S(s~p) + {0} speed(x)"


@needs("bionetgen")
@pytest.mark.parametrize(
    ("rule", "seed", "words"),
    [
        (CATALYSIS.format("W(d!+)%x"), DIMERS, "a tag marks"),
        ("{MatchOnce}W(m~?,t) -> W(m~on,t) k", DIMERS, "MatchOnce leaves open"),
        (CATALYSIS.format("%x:W(d!+)"), DIMERS, None),
        (CATALYSIS.format("W()%x"), "W(d,m~on,t~0) 10", None),
        (CATALYSIS.format("W(d!1,m~on)%x.W(d!1,m~off)"), DIMERS, None),
        ("W(d!1,t~0).W(d!1)%x -> W(d!1,t~1).W(d!1)%x speed(x)", DIMERS, None),
    ],
)
def test_engines_agree_or_say_that_they_do_not(rule, seed, words):
    types, seed = "S(s~u~p)\nW(d,m~off~on,t~0~1)", f"S(s~u) 1000\n{seed}"
    speed = "speed(x)=0.01*(1+9*on(x))"
    text = bngl(rule, seed, "S(s~u)", types, speed, more="Molecules on W(m~on)")
    model = model_of(text, "m.bngl")
    (ode, said), (agents, also) = (
        last_and_said(lambda each=each: km.simulate(model, times=[1], method=each, seed=1))
        for each in ("ode", "agents")
    )
    assert said == also == checked(model, "For one reading")
    if words:
        assert words in said[0]
    else:
        assert (said, agents) == ([], pytest.approx(ode, abs=70))


RINGS = {"types": "A(x,y)\nB(x,y)", "seen": "A(x!+)", "seed": "A(x!1,y!2).B(x!1,y!2) 2000"}
PAIRS = RINGS | {"seed": "A(x!1,y).B(x!1,y) 2000"}
TWINS = {"types": "A(s~0~1,s~0~1)", "seed": "A(s~0,s~0) 2000", "seen": "A(s~1)"}
HUB = {
    "types": "A(b,b)\nB(a,s~0~1)\nS()",
    "seed": "A(b!1,b!2).B(a!1,s~0).B(a!2,s~0) 2000",
    "seen": "S()",
}
FREE = {"types": "A(x)", "seed": "A(x) 2000", "seen": "A(x)", "function": "f()=k/2000"}
PART, JOIN = "A(x!1).B(x!1) -> A(x) + B(x) k", "A(y) + B(y) -> A(y!1).B(y!1) 1e-9"
MIXED = {
    "types": "A()\nB()",
    "seed": "A() 2000\nB() 2000",
    "more": "Molecules b B()",
    "function": "f(x)=a(x)*b/1000",
}
FLIP = "B(s~0) -> B(s~1) k"
# Of one pair, which cannot meet another, S counts the meetings of its two parts.
MEET = "A(y) + B(y) -> A(y) + B(y) + S() 1000"
ONE_PAIR = {"types": "A(x,y)\nB(x,y)\nS()", "seed": "A(x!1,y).B(x!1,y) 1", "seen": "S()"}
UNDER_NF = [
    (PART, RINGS, "", "also opens rings"),
    (PART, PAIRS, "", None),
    (f"{PART}\n{JOIN}", PAIRS, "", None),
    (PART.replace(" + ", "."), PAIRS, "", "stay one complex"),
    ("A(x!1,y!2).B(x!1,y!2) -> A(x,y!2).B(x,y!2) k", RINGS, "", None),
    (MEET, ONE_PAIR, ",complex=>0", "two parts of one"),
    (MEET, ONE_PAIR, ',complex=>0,param=>"-bscb"', None),
    ("B() -> B() + S() k", HUB, "", "counts once"),
    ("A(b!1).B(a!1) -> A(b!1).B(a!1) + S() k", HUB, "", None),
    ("B() -> 0 k", HUB | {"seen": "A()"}, "", "counts once"),
    ("B() -> 0 k DeleteMolecules", HUB | {"seen": "B()"}, "", None),
    ("A(x) + A(x) -> A(x!1).A(x!1) f()", FREE, "", "symmetries"),
    ("A(x) + A(x) -> A(x!1).A(x!1) k/2000", FREE, ",complex=>0", None),
    ("A(s~0) -> A(s~1) 1000 TotalRate", TWINS, "", "each site of one name"),
    ("A() -> 0 k exclude_reactants(1,B)", PAIRS, "", "NFsim ignores it"),
    ("B(a!1).A(b!+,b!1) -> B(a) + A(b!+,b) 3", HUB | {"seen": "B(a)"}, "", "second bond"),
    ("A(b!+,b!1).B(a!1) -> A(b!+,b) + B(a) 3", HUB | {"seen": "B(a)"}, "", None),
    ("A()%x -> 0 f(x)\nB() -> 0 5", MIXED, "", "at its first value"),
    ("A() -> Z() k", {"types": "A()\nZ()", "seed": "A() 2000\n$Z() 0"}, "", None),
    (FLIP, HUB | {"seen": "{MatchOnce}B()"}, "", "counts every match"),
    (PART, PAIRS | {"seen": "{MatchOnce}A()"}, "", None),
    (FLIP, HUB | {"seen": "A().B(s~1)"}, "", "one for each first molecule"),
    (FLIP, HUB | {"seen": "A(b!1).B(a!1,s~1)"}, ",utl=>1", "so low a utl"),
    (FLIP, HUB | {"seen": "A(b!1).B(a!1,s~1)"}, ",utl=>2", None),
]


@pytest.mark.parametrize(("rule", "blocks", "options", "words"), UNDER_NF)
def test_what_nfsim_does_otherwise_is_foreseen(rule, blocks, options, words):
    model = model_of(bngl(rule, **blocks) + nf(options), "m.bngl")
    assert [words in each for each in readings_of_actions(model)] == [True] * bool(words)


@pytest.mark.long
@needs("bionetgen")
@pytest.mark.parametrize(("rule", "blocks", "options", "words"), UNDER_NF)
def test_a_run_agrees_with_nfsim_unless_it_warns(rule, blocks, options, words, tmp_path):
    text, action = bngl(rule, **blocks), nf(options)
    theirs = read_table(run_bionetgen(text, action, tmp_path).with_suffix(".gdat"))["a"].iloc[-1]
    ours, said = followed(text + action)
    # Each count is about Poisson's, or narrower.
    assert (abs(ours - theirs) > 5 * math.sqrt(ours + theirs)) == bool(words)
    assert [words in each for each in said] == [True] * bool(words)


@needs("bionetgen")
def test_match_once_on_a_ring_of_like_subunits_has_one_reading():
    model = model_of("""
        from pysb.macros import assemble_pore_sequential
        Monomer("A", ["left", "right"])
        Initial(A(left=None, right=None), Parameter("n", 10))
        assemble_pore_sequential(A, "left", "right", 4, [[1, 1]] * 3)
    """)
    assert list(other_readings(model, "ode")) == []


def test_check_says_which_actions_it_could_not_judge():
    found = km.check(model_of(bngl() + "LinearParameterSensitivity({})", "m.bngl"))
    assert found.ok
    assert "LinearParameterSensitivity is not supported" in found.untried[0]


@pytest.mark.parametrize("name", ["rust", "vanzon", "paijmans", "antagonism", "fixed_cycle"])
def test_the_bundled_models_have_one_reading(name):
    model = km.load(name)
    assert [each for method in ("ode", "agents") for each in other_readings(model, method)] == []
