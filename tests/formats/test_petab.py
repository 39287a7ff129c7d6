"""Reading PEtab problems: their formulas, priors and faults."""

import math

import pytest
from helpers import needs
from petab_problems import YAML, write_problem

import kaimodels as km
from kaimodels.formats.petab.priors import Prior
from kaimodels.formats.petab.problem import PetabParameter
from kaimodels.model.formulas import TIME, symbol

pytestmark = needs("petab")


def read(folder, **edits):
    from kaimodels.formats.petab.reading import read_problem

    return read_problem(write_problem(folder, **edits), km.load)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2 + 2^b^2 / .5", -4 + 2**9 * 2),
        ("(time > 5) * a + !(b == 3)", 2),
        ("piecewise(1, b - a - 1, 7)", 7),
        ("piecewise(1, a > 1 || a > 0 && b < 0, 2, a, 3)", 2),
        ("log(8, a) + log10(100) + ln(exp(b)) + log2(a)", 9),
        ("sec(a) + arccot(b) + min(a, b)", 1 / math.cos(2) + math.atan(1 / 3) + 2),
        ("9^9^9^9", math.inf),
    ],
)
def test_formulas_follow_the_specification(text, value):
    from kaimodels.formats.petab.expressions import parse_formula

    found = parse_formula(text).subs({symbol("a"): 2.0, symbol("b"): 3.0, TIME: 6.0})
    assert float(found) == pytest.approx(value)


def test_species_are_read_as_pysb_prints_them():
    from kaimodels.formats.petab.expressions import parse_species

    text = "A(b=1, s='p') ** cell % B(a=('u', 1), c=MultiState(None, 'p')) ** wall"
    assert str(parse_species(text)) == "A(b!1,s~p)@cell.B(a~u!1,c,c~p)@wall"


@pytest.mark.parametrize(
    ("kind", "given", "density"),
    [
        ("cauchy", (1, 3), 1 / (3 * math.pi * (1 + 1 / 9))),
        ("chisquare", (4,), 2 * math.exp(-1) / 4),
        ("exponential", (3,), math.exp(-2 / 3) / 3),
        ("gamma", (3, 5), 4 * math.exp(-2 / 5) / (2 * 125)),
        ("laplace", (1, 3), math.exp(-1 / 3) / 6),
        ("log-laplace", (1, 3), math.exp(-abs(math.log(2) - 1) / 3) / 12),
        ("log-normal", (1, 3), math.exp(-((math.log(2) - 1) ** 2) / 18) / 6 / math.tau**0.5),
        ("log-uniform", (1, 5), 1 / (2 * math.log(5))),
        ("normal", (1, 3), math.exp(-1 / 18) / 3 / math.tau**0.5),
        ("rayleigh", (3,), 2 / 9 * math.exp(-4 / 18)),
        ("uniform", (1, 5), 1 / 4),
    ],
)
def test_priors_have_the_densities_of_the_specification(kind, given, density):
    prior = Prior(PetabParameter("k", 1, True, prior=kind, prior_parameters=given))
    assert prior.log_density(2.0) == pytest.approx(math.log(density))


def test_bounds_truncate_a_prior_even_far_out_in_its_tail():
    prior = Prior(PetabParameter("k", None, True, 100, 101, "exponential", (1,)))
    assert prior.log_density(100.5) == pytest.approx(-0.5 - math.log(1 - math.exp(-1)))
    assert prior.log_density(99.0) == -math.inf


@pytest.mark.parametrize(
    ("yaml", "words"),
    [
        (YAML.replace("pysb", "sbml"), "'turnover' is SBML"),
        (YAML.replace("2.0.0", "1"), "is PEtab 1"),
        (YAML + "  other: {language: pysb, location: model.py}\n", "several models"),
        (YAML + "extensions: {sciml: {version: 1.0.0, required: true}}\n", "extension 'sciml'"),
        (YAML.replace("model.py", "'https://example.invalid/m.py'"), "downloads nothing"),
    ],
)
def test_what_is_unsupported_is_refused_by_name(tmp_path, yaml, words):
    with pytest.raises(km.UnsupportedError, match=words):
        read(tmp_path, yaml=yaml)


def test_an_optional_extension_draws_a_warning(tmp_path):
    with pytest.warns(km.KaimodelsWarning, match="'plots', which is not used"):
        read(tmp_path, yaml=YAML + "extensions: {plots: {version: 1.0.0, required: false}}\n")


def in_experiment(*conditions, times=("0|c",), **others):
    rows = {"experiment": [f"e|{each}" for each in times], "measurement": ["y|e|2|1"]}
    return rows | {"condition": list(conditions)} | others


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({"yaml": "[1"}, "not valid YAML"),
        ({"yaml": YAML + "measurements: []\n"}, "'measurements' was unexpected"),
        ({"measurement": ["y||0|1", "y||soon|1"]}, "measurements.tsv, line 3: time is 'soon'"),
        ({"measurement": ["y||0|nan"]}, "line 2: measurement"),
        ({"measurement": ["z||0|1"]}, "Unknown observable 'z'"),
        ({"measurement": ["y|e|0|1"]}, "Unknown experiment 'e'"),
        ({"measurement": ["y||-1|1"]}, "begins at time 0"),
        ({"measurement": ["y||0|1|2"]}, "1 observableParameters .* 0 placeholders"),
        ({"measurement": []}, "no measurements"),
        ({"measurement": "observableId time measurement"}, "no column observableId, but obs"),
        ({"measurement": ["y||0|1,234"]}, "cell D2.*could be 1234 or 1.234"),
        ({"measurement": ["y||0|1|||7"]}, "line 2: there are more cells than columns: '7'"),
        (
            {"measurement": "observableId|time|measurement|simulationConditionId\ny|0|1|c"},
            "simulationConditionId is a column of PEtab 1",
        ),
        ({"observable": ["y|x * scale|1"]}, "'scale' in the observableFormula of 'y'"),
        ({"observable": ["y|open('f')|1"]}, "cannot read the observableFormula"),
        ({"observable": ["y|x|1|log10-normal"]}, "noiseDistribution is 'log10-normal'"),
        ({"observable": ["y|x|1|log-normal"], "measurement": ["y||0|0"]}, "above zero"),
        ({"observable": ["x|x|1"], "measurement": ["x||0|1"]}, "also a name in the model"),
        ({"parameter": ["maid|true|1|0|5"]}, "Did you mean 'made'"),
        ({"parameter": ["level|false|1"]}, "parameter"),
        ({"parameter": ["k|false|1", "k|false|2"]}, "'k' is defined twice"),
        ({"parameter": ["k|true|1"]}, "bounds"),
        ({"parameter": ["k|true|1|0|5|normal|1"]}, "mean;deviation"),
        ({"parameter": ["k|true|1|0|5|uniform|6;7"]}, "no distribution between its bounds"),
        ({"mapping": ["d|D(b=None)"]}, "a pattern, not one species"),
        ({"mapping": ["d|D(b=1, s='u')"]}, "each bond has two ends"),
        ({"mapping": ["d|exit(1)"]}, "not a species as PySB prints it"),
        (in_experiment("c|k|1"), "both in the parameter table and set by a condition"),
        (in_experiment("c|x|1"), "observable 'x'.*mapping table"),
        (in_experiment("c|maid|1"), "Did you mean 'made'"),
        (in_experiment("c|made|x0"), "In the first period"),
        (in_experiment("c|made|1", "d|made|2", times=["0|c", "0|d"]), "set twice"),
        (in_experiment("c|made|1", times=["0|cc"]), "Unknown condition 'cc'"),
        (
            in_experiment("c|gain|1", times=["0|", "3|c"], observable=["y|gain * x|1"]),
            "No condition has set 'gain'",
        ),
    ],
)
def test_a_fault_is_named(tmp_path, edits, words):
    with pytest.raises(km.InputError, match=words):
        read(tmp_path, **edits)


@pytest.mark.filterwarnings("error::kaimodels.KaimodelsWarning")
@pytest.mark.parametrize(
    "text",
    [
        "observableId,time,measurement\r\ny,0,1.2\r\ny,2,2.5\r\n,,",
        "sep=;\nobservableId;time;measurement\ny;0;1,2\ny;2;2,5",
        'observableId|time|measurement|note\ny|0|1.2\u00a0|"\ny|2|2.5|"',
    ],
)
def test_tables_are_read_as_spreadsheets_save_them(tmp_path, text):
    assert read(tmp_path, measurement=text).measurements == read(tmp_path).measurements
