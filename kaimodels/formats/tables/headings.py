"""What the heading of a column says: its name, its unit, and its part in the table."""

import functools
import re
from collections.abc import Collection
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
    "feature": "gene genes geneid probe probeset id ids symbol transcript protein metabolite",
    "day": "day days tag jour",
}
_ERRORS = {
    "sd": "sd std stdev stddev stdv standarddeviation",
    "sem": "sem se stderr stderror standarderror",
    "error": "err error",
    "ci": "ci",
    "n": "n count",
}
_ENDS = dict.fromkeys(["from", "start", "starts", "begin", "begins", "onset", "since"], "start")
_ENDS |= dict.fromkeys(["to", "until", "till", "end", "ends", "stop"], "end")
_EVENTS = {"at", "when", "after", "day", "dusk", "dawn", "step", "switch", "shift", "change"}
_SINCE = {"after", "post", "since", "from", "ll", "dd", "constant"}
_NUMBERING = {"id", "name", "set", "no", "nr", "number"}
_PERCENT_WORDS = "|".join(filter(str.isalpha, UNITS["%"].spellings)).replace("per", "per[ _]?")
_PERCENT = re.compile(rf"(?:\bin )?(?:%|(?<![a-z])(?i:{_PERCENT_WORDS})(?![a-z]))")
# A unit may be that of a number, as in 0.1% DMSO or %ATP=25. The 1 of A1 is none.
_NUMBER_BEFORE = re.compile(r"(\d|(?<![^\W_])\d+[ _-]+)$")
_OTHER_TIME_UNITS = {"week", "weeks", "wk", "month", "months", "year", "years", "μs", "frames"}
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
    rest = _PERCENT.sub(lambda found: found[0] if _is_of_a_number(found) else "", spaced)
    if rest != spaced:
        name = re.sub(r"[(\[]\s*[)\]]", "", rest)
        return Heading(re.sub(r"([ _])[ _]+", r"\1", name).strip(" _-,/") or "value", "%")
    if (found := _BRACKETS.search(text)) and found.start() and is_unit(found[1]):
        # The s of add A(s) is a site.
        is_site = is_action(text) and found[1] in HOURS and found[0].startswith("(")
        return Heading(text, "") if is_site else Heading(text[: found.start()], found[1])
    suffix = re.search(r"(?<=_)[munpμ]M$", text)
    return Heading(text, suffix[0] if suffix and not _is_of_a_number(suffix) else "")


def _is_of_a_number(found: re.Match[str]) -> bool:
    has_value = re.match(r"\s*\w*\s*[=:]\s*\d", found.string[found.end() :])
    return bool(has_value or _NUMBER_BEFORE.search(found.string[: found.start()]))


def is_called(heading: str, name: str) -> bool:
    """As written or without its unit, in any case."""
    return " ".join(str(name).lower().split()) in (heading.lower(), parsed(heading).name.lower())


def is_unit(text: str) -> bool:
    return text in HOURS or bool(_NOT_IN_A_NAME.fullmatch(text) or _PERCENT.fullmatch(text))


def words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=Time)|(?<=Time)(?=[A-Z])|(?<=Times)(?=[A-Z])", " ", text)
    return re.findall(r"[^\W_]+", spaced.lower())


@functools.lru_cache(maxsize=4096)  # A long table repeats its names in every row.
def time_likeness(text: str) -> int:
    """2 if it says time and no more, but for a unit; 1 if it is some time; else 0."""
    said = [each for each in words(text.replace("hh:", "h:")) if each not in _FILLERS]
    if not said or text.endswith(":") or "%" in text:
        return 0
    # T is a form of KaiC, or a temperature, unless it has a unit of time.
    alone = said[0] in _TIME_ALONE and (text[0] != "T" or said[0] != "t" or len(said) > 1)
    if (said[0] in _TIME or alone) and all(each in HOURS for each in said[1:]):
        return 2
    return int(bool(_TIME.intersection(said)) or (alone and not _SINCE.isdisjoint(said[1:2])))


def says_time(text: str) -> bool:
    """In so many words, where h, t or min may be something else."""
    return not _TIME.isdisjoint(words(text))


def is_action(text: str) -> bool:
    """``add KaiA``, ``set_drug`` and ``dilute`` happen once, at the time of their row."""
    return bool(re.match(r"(?i)(add|set)[ _]+[^\W\d_]|dilute\b", text))


def is_temperature(text: str) -> bool:
    return bool(re.match(r"(?i)temp(erature?|\.)?\s*([(\[°]|$)|T ?°", text))


def time_unit(text: str) -> str | None:
    """The unit that a heading of time states. ``Time of day`` and ``after 5 min`` state none."""
    if clock := re.search(r"\b(?:dd?[.:])?(?:(h)h?:mm|mm?:ss)\b", text):
        return "h" if clock[1] else "min"
    for inside in re.split("[,;]", ",".join(re.findall(r"[(\[]([^)\]]*)", text))):
        word, after, *_ = [each for each in words(inside) if each != "in"] + ["", ""]
        # As in (day 2) and (second run)
        is_name = after.isdigit() or (word in ("day", "second") and after not in ("", *_SINCE))
        if word in HOURS and not is_name:
            return word
    said = words(re.sub(r"[(\[].*?[)\]]|(?<![^\W_])[SD]$", "", text))
    for i, word in enumerate(said):
        before, after = said[i - 1] if i else "", said[i + 1] if said[i + 1 :] else ""
        if (
            word not in HOURS
            or re.search(r"^\d+$|^(of|per|each|every)$", before)
            or after.isdigit()
        ):
            continue
        # Days may be long ones, and second an ordinal.
        is_plain = word not in ("d", "day", "days", "s", "second")
        is_beside = before in (*_TIME, *_FILLERS, "t", "") and (len(word) > 1 or not after)
        if (is_beside and (word not in ("day", "second") or not after)) or (is_plain and not after):
            return word
    return "h" if is_time_of_day(text) else None


def is_time_of_day(text: str) -> bool:
    """By the clock, or in zeitgeber or circadian time: each day it starts anew."""
    return bool(
        re.search(r"\b([zc]t|zeitgeber|circadian|clock|time of day)\b", " ".join(words(text)))
    )


def hints_at_a_unit(text: str) -> bool:
    """It has a word for a unit of time other than the hour, whatever `time_unit` makes of it."""
    return any(HOURS.get(each, 1) != 1 or each in _OTHER_TIME_UNITS for each in words(text))


def without_time(text: str) -> str:
    """``rxnA_time_hrs`` is the time of ``rxnA``."""
    return without_words(text, _TIME | _FILLERS | {"t", time_unit(text) or ""})


def without_words(text: str, unwanted: Collection[str]) -> str:
    parts = re.findall(r"[^\W_]+|[\W_]+", text)
    return "".join(each for each in parts if each.lower() not in unwanted).strip(" _-.,/()[]")


def error_kind(word: str) -> str | None:
    """Which statistic of replicates it names, other than their mean."""
    word = word.lower().replace(".", "")
    return next((kind for kind, known in _ERRORS.items() if word in known.split()), None)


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
    if set(rest) <= _NUMBERING or first == "unnamed":
        return next((name for name, known in _PARTS.items() if first in known.split()), None)
    return None
