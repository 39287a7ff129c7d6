"""Compare the numbers that a page of the manual quotes with what its examples give.

A check is an HTML comment, which a reader does not see, straight after the number:

    26.05<!-- = VALUE -->             equal to the digits quoted
    −20.6%<!-- = FRACTION -->         the same, in per cent
    24.29 ± 0.04<!-- = VALUE, SE -->  within three standard errors of the difference, so the check
                                      may take a shorter run than the one quoted
    under 0.01<!-- > VALUE -->        a bound; also `<`
    no rhythm<!-- = VALUE -->         NaN
    1.5<!-- unchecked: REASON -->     exempt; on its own line, for the next paragraph or table

A comment that opens with the line `<!-- python` is code, which runs after the examples and before
the checks. A `text` block straight after an example shows lines that the example prints.
"""

import math
import re
import unicodedata
from decimal import Decimal

import numpy as np

NUMBER = (
    r"(?<![\w.])(?P<value>[-−+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+|·10[⁻⁰¹²³⁴-⁹]+)?)(?!\.?\d)"
    r"(?: ± (?P<error>\d+(?:\.\d+)?))?(?P<percent>%)?"
)
CHECK = rf"(?P<quote>{NUMBER}|no rhythm)<!-- (?P<relation>[=<>]) (?P<expression>(?s:.*?)) -->"
EXAMPLE = re.compile(r"^```(sh|python|bngl)\n(.*?)^```(?:\n+```text\n(.*?)^```)?", re.M | re.S)
SETUP = re.compile(r"^<!-- python\n(.*?)^-->", re.M | re.S)
EXEMPT = rf"{NUMBER}<!-- unchecked: .+? -->|(?m:^)<!-- unchecked: .+ -->\n+(?:.+\n)+"


def has_code(text):
    return any(re.search(pattern, text) for pattern in (EXAMPLE, SETUP, CHECK))


def number_in(text, pattern):
    """The number in the pattern's one group, for a check that reads a file or printed output."""
    [found] = re.findall(pattern, text)
    return float(found)


def wrong_numbers(text, names):
    """Run the page's setup and checks among these names, and describe each check that fails."""
    for code in SETUP.findall(text):
        exec(code, names)
    wrong = []
    for check in re.finditer(CHECK, text):
        result = eval(f"({check['expression']})", names)
        values = [np.asarray(each).item() for each in (result if check["error"] else [result])]
        if not _agrees(check, *values):
            found = " ± ".join(f"{value:.6g}" for value in values)
            wrong.append(f"{_where(check)}, but {check['expression']} is {found}")
    return wrong


def unchecked_numbers(text):
    """Numbers with a decimal point, % or ± that are not checked, exempt or inputs of the code."""
    code = [each[1] for each in EXAMPLE.findall(text)] + SETUP.findall(text)
    code += [check["expression"] for check in re.finditer(CHECK, text)]
    inputs = {Decimal(each) for each in re.findall(r"\d+(?:\.\d+)?", " ".join(code))}
    for pattern in (EXAMPLE, SETUP, EXEMPT, CHECK, "```", r"`[^`]+`", r"\]\([^)]*\)"):
        text = re.sub(pattern, lambda match: re.sub(".", " ", match[0]), text)
    # A check that is left does not follow a number, and would never run.
    unchecked = [_where(each) for each in re.finditer(r"<!-- (?:[=<>]|unchecked:) .*?-->", text)]
    for number in re.finditer(NUMBER, text):
        value = _decimal(number["value"]) / (100 if number["percent"] else 1)
        is_input = value in inputs and number[0][0].isdigit() and not number["error"]
        if re.search("[.%±]", number[0]) and not is_input:
            unchecked.append(_where(number))
    return unchecked


def lines_not_printed(shown, printed):
    """The lines of a text block that the output lacks in that order, whatever their spacing."""
    remaining = (line.split() for line in printed.splitlines())
    return [line for line in shown.splitlines() if line.strip() and line.split() not in remaining]


def _agrees(check, value, error=0):
    if check["quote"] == "no rhythm":
        return math.isnan(value)
    scale = 100 if check["percent"] else 1
    quoted = _decimal(check["value"])
    tolerance = 0.5 * 10.0 ** quoted.as_tuple().exponent
    if check["error"]:
        # A run that is no shorter than ours cannot be much less precise.
        if float(check["error"]) > 2 * scale * error:
            return False
        tolerance += 3 * math.hypot(scale * error, float(check["error"]))
    excess = float(quoted) - scale * value
    return {"=": abs(excess) <= tolerance, ">": excess > 0, "<": excess < 0}[check["relation"]]


def _decimal(text):
    plain = unicodedata.normalize("NFKC", text.replace("·10", "e"))
    return Decimal(plain.replace("−", "-").replace(",", ""))


def _where(match):
    line = match.string.count("\n", 0, match.start()) + 1
    return f"line {line}: {match.groupdict().get('quote', match[0])}"
