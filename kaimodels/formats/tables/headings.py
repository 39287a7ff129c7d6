"""What the heading of a column says: its name, its unit, and its part in the table."""

import re
from typing import NamedTuple

from kaimodels.model.units import SECONDS, TIME_SYMBOLS, UNITS

HOURS = {word: SECONDS[symbol] / SECONDS["h"] for word, symbol in TIME_SYMBOLS.items()}
_TIME = {"time", "times", "timepoint", "timestamp", "datetime", "zeit", "temps", "tiempo", "tempo"}
_TIME_ALONE = {"t", "zt", "ct", "h", "hr", "hrs", "hour", "hours", "min", "minutes", "seconds"}
_TIME_ALONE |= {"days"}
_FILLERS = {"in", "point", "points", "elapsed", "date", "mm", "ss"}
_PARTS = {
    "experiment": "experiment exp expt reaction rxn condition sample well run replicate rep trial",
    "quantity": "quantity variable series observable output measure measurement species name",
    "value": "value values",
    "unit": "unit units",
    "note": "note notes comment comments remark remarks",
    "counter": "cycle index unnamed row lane nr no",
}
_ENDS = dict.fromkeys(["from", "start", "starts", "begin", "begins", "onset", "since"], "start")
_ENDS |= dict.fromkeys(["to", "until", "till", "end", "ends", "stop"], "end")
_EVENTS = {"at", "when", "after", "day", "dusk", "dawn", "step", "switch", "shift", "change"}
_NUMBERING = {"id", "name", "set", "no", "nr", "number", "0"}
_PERCENT_WORDS = "|".join(filter(str.isalpha, UNITS["%"].spellings)).replace("per", "per[ _]?")
_PERCENT = re.compile(rf"(?:\bin )?(?:%|(?<![a-z])(?i:{_PERCENT_WORDS})(?![a-z]))")
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
# Users' programs and stored results hold the names of columns, so no further unit may leave them.
_NOT_IN_A_NAME = re.compile(
    r"[munpμ]?M|[munpμ]?mol/[lL]|°\s?[CF]|[aA]\.?[uU]\.?|R[FL]U|mP|fraction|1/\w+"
)


class Heading(NamedTuple):
    name: str
    unit: str


def parsed(text: str) -> Heading:
    """``T (µM)`` is T in µM, and ``T_percent`` is T in %. ``T (mutant)`` is all name."""
    spaced = re.sub(r"(?<=[a-z])(?=Percent)", "_", text)
    if _PERCENT.search(spaced):
        name = re.sub(r"[(\[]\s*[)\]]", "", _PERCENT.sub("", spaced))
        return Heading(re.sub(r"([ _])[ _]+", r"\1", name).strip(" _-,/") or "value", "%")
    if (found := _BRACKETS.search(text)) and found.start() and is_unit(found[1]):
        return Heading(text[: found.start()], found[1])
    suffix = re.search(r"_([munpμ]M)$", text)
    return Heading(text, suffix[1] if suffix else "")


def is_unit(text: str) -> bool:
    return text in HOURS or bool(_NOT_IN_A_NAME.fullmatch(text) or _PERCENT.fullmatch(text))


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=Time)", " ", text).lower())


def time_likeness(text: str) -> int:
    """2 if it says time and no more, but for a unit; 1 if it is some time; else 0."""
    said = [each for each in words(text.replace("hh:", "h:")) if each not in _FILLERS]
    if not said or text.endswith(":") or "%" in text:
        return 0
    # T is a form of KaiC, or a temperature, unless it has a unit of time.
    alone = said[0] in _TIME_ALONE and (text[0] != "T" or said[0] != "t" or len(said) > 1)
    if (said[0] in _TIME or alone) and all(each in HOURS for each in said[1:]):
        return 2
    return int(bool(_TIME.intersection(said)))


def time_unit(text: str) -> str | None:
    if clock := re.search(r"\b(?:(h)h?:mm|mm?:ss)\b", text):
        return "h" if clock[1] else "min"
    said = words(text)
    if said and said[-1] in HOURS and not re.search(r"\b[SD]$|_[SD]$", text):
        return said[-1]
    return next((each for each in said if each in HOURS and len(each) > 1 and each != "day"), None)


def without_time(text: str) -> str:
    """``rxnA_time_hrs`` is the time of ``rxnA``."""
    parts = re.findall(r"[^\W_]+|[\W_]+", text)
    kept = [each for each in parts if each.lower() not in _TIME | _FILLERS | {"t", time_unit(text)}]
    return "".join(kept).strip(" _-.,/()[]")


def end_of_span(text: str) -> str | None:
    """ "start" for a heading such as ``from (h)``, and "end" for one such as ``end time``."""
    said = [each for each in words(text) if each not in (*_TIME, *HOURS, "in", "at", "t")]
    return _ENDS.get(said[0]) if len(said) == 1 else None


def may_be_time(text: str) -> bool:
    """It names an event, or has a unit of time. The d of ``K_d`` is none."""
    said = words(text)
    has_unit = len(said) > 1 and said[-1] in HOURS and said[-1] not in ("d", "s")
    return has_unit or parsed(text).unit in HOURS or bool(said and set(said) <= _EVENTS)


def part(text: str) -> str | None:
    """Which of `_PARTS` a column so headed usually is."""
    first, *rest = words(text) or ["index"]
    if set(rest) <= _NUMBERING:
        return next((name for name, known in _PARTS.items() if first in known.split()), None)
    return None
