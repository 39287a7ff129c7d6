"""A model as a LaTeX document: parameters, rules, formulas and, for a small network, ODEs."""

import re
import unicodedata

import sympy
from sympy.printing.latex import LatexPrinter

from kaimodels.model import formulas
from kaimodels.model.kinetics import Kinetics
from kaimodels.model.plain import PlainModel
from simulators.functions import FUNCTIONS

_CHARACTERS_PER_LINE = 75
_SPECIAL = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "µ": r"\ensuremath{\mu}",
    "→": r"\ensuremath{\to}",
    "·": r"\ensuremath{\cdot}",
    "−": "-",
}
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,longtable}
\allowdisplaybreaks
\begin{document}"""


def to_latex(model: PlainModel, kinetics: Kinetics | None) -> str:
    parameters = [
        [_text(name), f"${_math(sympy.Float(each.value))}$", _text(each.unit), _text(each.meaning)]
        for name, each in model.parameters.items()
    ]
    rules = [
        [
            _text(name),
            _breakable(" ".join([str(rule), *rule.qualifiers])),
            ", ".join(_text(each.rate_text) for each in rule.directions),
        ]
        for name, rule in model.rules.items()
    ]
    definitions = {formulas.symbol(name): each.formula for name, each in model.expressions.items()}
    parts = [
        _PREAMBLE,
        rf"\section*{{{_text(model.label)}}}",
        _table("Parameters", "lllp{8cm}", parameters),
        _table("Rules", r"lp{8cm}p{4cm}", rules),
        _equations("Formulas", [(_math(name), formula) for name, formula in definitions.items()]),
        ode_latex(kinetics) if kinetics else "",
        r"\end{document}",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def ode_latex(kinetics: Kinetics) -> str:
    odes = [(rf"\frac{{d{_math(x)}}}{{dt}}", rate) for x, rate in kinetics.derivatives.items()]
    sums = [(_math(name), total) for name, total in kinetics.observables.items()]
    return _equations("Equations", odes) + "\n\n" + _equations("Observables", sums)


def _text(text: str) -> str:
    def spelled(char: str) -> str:
        name = unicodedata.name(char, "")
        if name.startswith(("SUBSCRIPT", "SUPERSCRIPT")):
            return rf"\text{name.split()[0].lower()}{{{unicodedata.normalize('NFKC', char)}}}"
        if re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON|LAMDA)\w+", name):
            return rf"\ensuremath{{\{name.split()[-1].lower()}}}"
        return char if ord(char) < 0x100 else "?"

    return "".join(_SPECIAL.get(char) or spelled(char) for char in " ".join(text.split()))


def _breakable(rule: str) -> str:
    return r"\raggedright\small " + re.sub(r"([,.])", r"\1\\allowbreak{}", _text(rule))


class _FormulaLatexPrinter(LatexPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        return "t" if symbol == formulas.TIME else rf"\text{{{_text(symbol.name)}}}"

    def _hprint_Function(self, name: str) -> str:
        is_known = name in FUNCTIONS or hasattr(sympy.functions.elementary.trigonometric, name)
        return str(super()._hprint_Function(name)) if is_known else rf"\text{{{_text(name)}}}"


def _math(formula: formulas.Formula) -> str:
    return str(_FormulaLatexPrinter({"mul_symbol": "dot"}).doprint(formula))


def _table(title: str, columns: str, rows: list[list[str]]) -> str:
    body = "".join("{}" + " & ".join(row) + " \\tabularnewline\n" for row in rows)
    table = f"\\begin{{longtable}}{{{columns}}}\n{body}\\end{{longtable}}"
    return f"\\subsection*{{{title}}}\n{table}" if rows else ""


def _equations(title: str, equations: list[tuple[str, formulas.Formula]]) -> str:
    lines = []
    for left, formula in equations:
        lines.append(f"& {left} =")
        width = len(re.sub(r"\\\w+|[{}]", "", left))
        for index, term in enumerate(sympy.Add.make_args(formula)):
            text = _math(term)
            width += len(str(term))
            if index and width > _CHARACTERS_PER_LINE:
                lines.append(r"& \qquad")
                width = len(str(term))
            lines[-1] += f" {text}" if not index or text.startswith("-") else f" + {text}"
    body = " \\\\\n".join(lines)
    return f"\\subsection*{{{title}}}\n\\begin{{align*}}\n{body}\n\\end{{align*}}" if lines else ""
