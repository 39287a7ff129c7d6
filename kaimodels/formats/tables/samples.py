"""Headings that name a sample by its time and more: ``ZT4_rep2``, ``CT0_1_A``, ``WT_4h``."""

import itertools
import re
import string
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kaimodels.errors import warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import Cell, label, some
from kaimodels.formats.tables.times import SCALE, UNIT, is_steady, is_time

_NUMBER = r"\d+(?:\.\d+)?"
# The likeliest first, as the 5min of ZT4_5min is a treatment. Each gives a time's cell.
_FORMS = {
    rf"((?i:[ZC]T))[_ ]?(-?{_NUMBER})h?": "{0}{1}",
    rf"({SCALE})[_ ]?(-?{_NUMBER})h?": "{0}{1}",
    None: "",
    rf"(\d+)d[_ ]?({_NUMBER})h": "{0} d {1} h",
    rf"[tT]?(-?{_NUMBER})[_ ]?({UNIT})": "{0} {1}",
    rf"(?i:(hr|hours?|min|day))[_ ]?({_NUMBER})": "{1} {0}",
    rf"(?:X|(?i:t|tp|time)[_ =]*)({_NUMBER})": "{0}",
    rf"(?<!.)({_NUMBER})(?=_)": "{0}",
}
_REPLICATE = r"(?i:(?:bio|tech)?(?:rep|repl|replicate)[-_ .]?\d+|(?:r|br|tr|n)\d+)"
DAY = r"(?i:day)[-_ .]?\d+"
# One mark joins two parts. Any other minus is of a name, as in Cre- and -Dex.
_JOINT = r"(?: - |[-_ .])"
_TAG = re.compile(
    rf"(?:^|{_JOINT}|\b)({_REPLICATE}|{DAY})(?:$|{_JOINT}|\b)|(?<!\d)_|_(?![munpμ]M\b)"
)


class Sample(NamedTuple):
    time: Cell
    tags: list[str]
    """The other parts of the heading."""


def readings(cells: Sequence[Cell]) -> Iterator[list[Sample | None]]:
    """The headings of a row, as each form takes them."""
    # Beside ZT4a, the d of ZT4d is no unit.
    is_lettered = any(re.search(r"[\dh][a-cA-C]$", label(each)) for each in cells)
    letter = "[a-zA-Z]" if is_lettered else "[a-cA-C]"
    for form, time in _FORMS.items():
        if form is None:
            has_times = any(map(is_time, cells))
            yield [
                Sample(each, []) if is_time(each) or (has_times and is_steady(each)) else None
                for each in cells
            ]
            continue
        whole = re.compile(rf"(.*?[-_ .])??(?:{form})([-_ .(].*|{letter}|[rR](?:ep)?\d+)?")
        yield [_sample(whole.fullmatch(label(each)), time) for each in cells]


def _sample(found: re.Match[str] | None, form: str) -> Sample | None:
    if not found:
        return None
    before, *fields, after = found.groups("")
    # Hours in light and hours in darkness are different experiments.
    light = [each.upper() for each in fields[:1] if each.upper() in ("LL", "DD")]
    sides = re.sub(f"{_JOINT}$", "", before), re.sub(f"^{_JOINT}", "", after)
    parts = [
        each.lstrip(". (").rstrip(". )") for side in sides for each in _TAG.split(side) if each
    ]
    return Sample(form.format(*fields), [*light, *filter(None, parts)])


def tagged(name: str, heading: str) -> str:
    """A bare number in a row of the header is a day, a replicate or a dose, as its heading says."""
    if not re.fullmatch(_NUMBER, name) or headings.part(heading) in ("feature", "quantity"):
        return name
    if any(re.fullmatch("(bio|tech)?(rep|replicate)s?", e) for e in headings.words(heading)):
        return f"rep{name}"
    return f"{'day' if headings.part(heading) == 'day' else heading} {name}".strip()


def statistics(samples: Sequence[Sample]) -> list[str]:
    """For each heading, its SD, SEM or N; or nothing, if it is of values."""
    found = [next(filter(headings.error_kind, each.tags), "") for each in samples]
    return [""] * len(found) if set(map(headings.error_kind, found)) <= {None, "n"} else found


def sorted_tags(samples: Sequence[Sample], where: str) -> dict[str, list[str]]:
    """The day, the experiment, and what tells replicates apart, for each heading.

    Samples are pooled only where that is plain, as experiments that stay apart lose nothing.
    """
    tags, errors = [list(each.tags) for each in samples], set(statistics(samples)) - {""}
    held = set(itertools.chain.from_iterable(tags))
    # By their place from the end, where the numbers of replicates usually stand
    counted = [
        _counting(set(own)) for own in itertools.zip_longest(*map(reversed, tags), fillvalue="")
    ]
    # A part that is in all headings tells nothing.
    places = dict(enumerate(zip(*tags, strict=False)))
    names = {i for i, own in places.items() if len(set(own)) == 1}

    # DD2_CT4 is on the second day in darkness, if each sample has such a day and none is skipped.
    days = {each for each in held if re.fullmatch(r"(LL|DD)\d+", each)}
    numbers = {int(each[2:]) for each in days}
    is_run = len(numbers) == len(days) == max(numbers, default=0) - min(numbers, default=0) + 1
    if not (is_run and len({each[:2] for each in days}) == 1 and all(map(days.intersection, tags))):
        days = set()

    def part(place: int, own: list[str]) -> str:
        tag = own[place]
        if re.fullmatch(DAY, tag) or tag in days:
            return "day"
        is_statistic = tag in errors or (bool(errors) and tag.lower() == "mean")
        is_counted = tag in counted[len(own) - 1 - place] or re.fullmatch(_REPLICATE, tag)
        return "replicate" if place in names or is_statistic or is_counted else "experiment"

    # One that differs in every heading names a sample, though WT1 and KO1 name its group too.
    for place, column in places.items():
        if len(set(column)) < len(tags) or any(part(place, e) != "experiment" for e in tags):
            continue
        groups = [re.sub(r"[-. #]*\d+[a-z]?$", "", each) for each in column]
        if 1 < len(set(groups)) < len(groups):
            for own, group in zip(tags, groups, strict=True):
                own[place] = group
            continue
        names.add(place)
        if len(set(groups)) > 1:
            warn(
                f"{where}: {some(map(repr, column), 3)} are taken for names of samples, and "
                "pooled. If they are of several experiments, put the name of each beside them."
            )
    found = {
        name: [" ".join(e for i, e in enumerate(own) if part(i, own) == name) for own in tags]
        for name in ("day", "experiment", "replicate")
    }
    return {name: cells for name, cells in found.items() if any(cells)}


def _counting(tags: set[str]) -> set[str]:
    """The numbers, if they count from 1 with no gap, as doses seldom do; and letters likewise."""
    found: set[str] = set()
    runs = {
        r"[\d.]+": map(str, itertools.count(1)),
        "[A-Z]": string.ascii_uppercase,
        "[a-z]": string.ascii_lowercase,
    }
    for form, run in runs.items():
        own = {each for each in tags if re.fullmatch(form, each)}
        unpadded = {each.lstrip("0") for each in own}
        found |= own if unpadded == set(itertools.islice(run, len(unpadded))) else set()
    return found


def without_copy_numbers(samples: list[Sample]) -> list[Sample]:
    """R and pandas tell equal headings apart as ZT4, ZT4.1 and ZT4.2. Any others are returned."""
    found = [re.fullmatch(r"(\D*\d+)(?:\.([1-8]))?", label(each.time)) for each in samples]
    copies: dict[str, set[int]] = {}
    for each in filter(None, found):
        copies.setdefault(each[1], set()).update([int(each[2])] if each[2] else [])
    first, *others = copies.values() or [set()]
    are_copies = bool(first and others) and first == set(range(1, len(first) + 1))
    if not (all(found) and are_copies and all(each == first for each in others)):
        return samples
    pairs = zip(samples, filter(None, found), strict=True)
    return [Sample(each[1], [*own.tags, f"rep{each[2] or 0}"]) for own, each in pairs]
