"""Small PEtab problems round one model, whose solution is known."""

import math

from helpers import PRELUDE

MODEL = """
Monomer("X")
Monomer("D", ["b", "s"], {"s": ["u", "p"]})
Parameter("x0", 1); Parameter("made", 2); Parameter("k", 0.5)
Rule("birth", None >> X(), made)
Rule("death", X() >> None, k)
Rule("split", D(b=1) % D(b=1) >> D(b=None) + D(b=None), k)
Initial(X(), x0)
Observable("x", X())
Observable("free_D", D(b=None))
Expression("level", made / k)
"""
YAML = """\
format_version: 2.0.0
model_files:
  turnover: {language: pysb, location: model.py}
"""
HEADERS = {
    "parameter": "parameterId|estimate|nominalValue|lowerBound|upperBound"
    "|priorDistribution|priorParameters",
    "observable": "observableId|observableFormula|noiseFormula|noiseDistribution"
    "|observablePlaceholders|noisePlaceholders",
    "measurement": "observableId|experimentId|time|measurement"
    "|observableParameters|noiseParameters",
    "condition": "conditionId|targetId|targetValue",
    "experiment": "experimentId|time|conditionId",
    "mapping": "petabEntityId|modelEntityId",
}
PLAINEST = {
    "parameter": ["k|true|0.5|0.01|10"],
    "observable": ["y|x|0.5"],
    "measurement": ["y||0|1.2", "y||2|2.5"],
}


def write_problem(folder, model=MODEL, yaml=YAML, **tables):
    """Rows have | for a tab, and ¦ for |. A table that is one string has its own header."""
    (folder / "model.py").write_text(PRELUDE + model)
    for kind, rows in (PLAINEST | tables).items():
        text = rows if isinstance(rows, str) else "\n".join([HEADERS[kind], *rows])
        (folder / f"{kind}s.tsv").write_text(text.replace("|", "\t").replace("¦", "|") + "\n")
        yaml += f"{kind}_files: [{kind}s.tsv]\n"
    (folder / "problem.yaml").write_text(yaml)
    return folder / "problem.yaml"


def x_at(time, start=1.0, made=2.0, k=0.5):
    return made / k + (start - made / k) * math.exp(-k * time)


def log_normal_density(measured, mean, sigma):
    return -math.log(2 * math.pi * sigma**2) / 2 - (measured - mean) ** 2 / (2 * sigma**2)
