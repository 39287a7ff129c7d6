"""Means with their SD, SEM or number of replicates, in columns of their own or in one cell."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from kaimodels.errors import warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import Column, is_numeric, label
from kaimodels.formats.tables.times import plus_or_minus

_MEAN = {"mean", "average", "avg", "ave", "median"}


def split_at_plus_or_minus(columns: list[Column]) -> Iterator[Column]:
    """A column of cells like ``41 ± 2`` becomes one of means, and one of errors after it."""
    for column in columns:
        pairs = list(map(plus_or_minus, column.cells)) if column.plain is None else []
        if not any(pairs):
            yield column
            continue
        name, _, rest = column.heading.replace("+/-", "±").partition("±")
        kind = next(filter(None, map(headings.error_kind, headings.words(rest))), "error")
        if rest:
            is_percent = headings.parsed(column.heading).unit == "%"
            name = without_mean(headings.parsed(name.replace("(", " ")).name) or "mean"
            name += " (%)" if is_percent else ""
        means = [pair[0] if pair else cell for pair, cell in zip(pairs, column.cells, strict=True)]
        yield replace(column, heading=name, cells=means)
        errors = [pair[1] if pair else "" for pair in pairs]
        yield replace(column, heading=kind, cells=list(errors), part="error")


def find_means(columns: list[Column], is_asked_for: Callable[[str], bool]) -> dict[Column, Column]:
    """For each column of errors, that of its means: the one it names, or else the one before it."""
    found, last = dict[Column, Column](), None
    by_stem = {(e.group, _stem(e)): e for e in columns if not kind_of(e)}
    for column in columns:
        kind, stem, mean = kind_of(column), _stem(column), None
        if kind and column.part != "error" and not is_asked_for(column.heading):
            mean = by_stem.get((column.group, stem)) if stem else last
            if any(is_numeric(e) and label(e).startswith("-") for e in column.cells):
                mean = None
            # An N by itself may be anything.
            if kind == "n" and not (mean in found.values() or (mean and _says_mean(mean))):
                mean = None
            if mean and kind != "n" and not (stem or _says_mean(mean)):
                mean = mean if _is_an_error(column, mean, columns) else None
        if mean := last if column.part == "error" else mean:
            found[column] = mean
        else:
            last = column
    return found


def _is_an_error(column: Column, before: Column, columns: list[Column]) -> bool:
    """One column headed SD may as well be short days, or a form of KaiC."""
    if len(column.heading) > 2 or sum(each.heading == column.heading for each in columns) > 1:
        return True
    if any(each.heading in ("LD", "LL", "DD") for each in columns):
        return False
    is_error = sum(not kind_of(each) for each in columns) == 1
    warn(
        f"{column.sheet}: '{column.heading}' is taken for "
        + (
            f"the error of '{before.heading}'. If it is a series, name it with --column or --only."
            if is_error
            else f"a series. If it is an error, head it '{before.heading} {column.heading}'."
        )
    )
    return is_error


def kind_of(column: Column) -> str | None:
    said = headings.words(headings.parsed(column.heading).name)
    return next(filter(None, map(headings.error_kind, _ends(said))), None)


def without_mean(name: str) -> str:
    return headings.without_words(name, _MEAN)


def _ends(said: list[str]) -> list[str]:
    """The last two words, the first two, the last and the first, as an error may be named."""
    return ["".join(each) for each in (said[-2:], said[:2], said[-1:], said[:1])]


def _stem(column: Column) -> str:
    """What is left of the heading without ``mean`` or ``SD``."""
    said = headings.words(headings.parsed(column.heading).name)
    for end, rest in zip(_ends(said), (said[:-2], said[2:], said[:-1], said[1:]), strict=True):
        if headings.error_kind(end):
            said = rest
            break
    return " ".join(each for each in said if each not in (*_MEAN, "of", "the"))


def _says_mean(column: Column) -> bool:
    return not _MEAN.isdisjoint(headings.words(column.heading))
