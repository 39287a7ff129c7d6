"""Means with their SD, SEM or number of replicates, in columns of their own or in one cell."""

import functools
import itertools
import re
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


def find_means(
    columns: list[Column], is_asked_for: Callable[[str], bool], settings: list[Column]
) -> dict[Column, Column]:
    """For each column of errors, that of its means: the one it names, or else the one before it.

    The `settings`, a dose or actions, do not make it a table of several series.
    """
    measured = [each for each in columns if each not in settings]
    found, last, counts = dict[Column, Column](), None, list[tuple[Column, Column | None]]()
    by_stem = {(e.group, _stem(e)): e for e in columns if not kind_of(e)}
    stems = {(e.group, _stem(e)) for e in columns if kind_of(e)}
    names = [each.heading for each in columns]
    for i, column in enumerate(columns):
        kind, stem = kind_of(column), _stem(column)
        # CI is a mean beside CI SD, or where the headings of errors begin anew after it.
        if kind and (own := (column.group, headings.parsed(column.heading).name.lower())) in stems:
            by_stem[own], kind = column, None
        elif kind == "ci" and names.count(names[i]) == 1 and {*names[i + 1 : i + 2]} & {*names[:i]}:
            kind = None
        mean = by_stem.get((column.group, stem)) if stem else last
        if column.part == "error" and last:
            found[column] = last
        elif not kind or is_asked_for(column.heading):
            last = column
        elif kind == "n":
            counts.append((column, mean))
        elif mean and _is_an_error(column, mean, measured):
            found[column] = mean
        else:
            last = column
    # An N by itself may be anything. R puts it before the mean.
    means = list(found.values()) + [each for each in columns if _says_mean(each)]
    for column, mean in counts:
        mean = mean or next(
            (e for e in means if not _stem(column) and e.group == column.group), None
        )
        if mean and mean in means:
            found[column] = mean
    return found


def _is_an_error(column: Column, mean: Column, columns: list[Column]) -> bool:
    """SD and SE may as well be short days, or a mutant or a form of KaiC."""
    if any(is_numeric(each) and label(each).startswith("-") for each in column.cells):
        return False
    name, others = column.heading, [each.heading for each in columns if each is not column]
    if _says_mean(mean):
        return True
    # Among the names of rows, sd, se and ci are genes.
    if column.part == "series" and not _stem(column) and name not in others and others[1:]:
        return False
    # CI is also a domain of KaiC, and ci and N are genes.
    if name.endswith("CI") or name.lower() == "ci":
        kinds = _kinds_beside(column, columns)
        return len(kinds) > 1 or (name.endswith("CI") and bool(kinds - {"n"}))
    may_be_a_gene = others[1:] and name.lower() in ("sd", "se", "err")
    if not (may_be_a_gene or re.search(r"(?<![A-Za-z])S[DE]$", name)):
        return True
    siblings = rf"{re.escape(name[:-2])}(?!S[DE]){'[A-Z]{2}' if name[:-2] else '(LD|LL|DD)'}"
    if name[-3:-2] == "-" or any(re.fullmatch(siblings, each) for each in others):
        return False
    if _stem(column) or _kinds_beside(column, columns):
        return True
    warn(
        f"{column.sheet}: '{name}' is taken for "
        + (
            f"a series. If it is an error, head it '{mean.heading} {name}'."
            if others[1:]
            else f"the error of '{mean.heading}'. If it is a series, name it with --only."
        )
    )
    return not others[1:]


def _kinds_beside(column: Column, columns: list[Column]) -> set[str | None]:
    return {kind_of(each) for each in columns if each is not column} - {None, "ci"}


def kind_of_heading(heading: str) -> str | None:
    """Which of "sd", "sem", "error", "ci" and "n" a column of errors in `read_data`'s result is."""
    return _split(heading)[0]


def kind_of(column: Column) -> str | None:
    kind = kind_of_heading(column.heading)
    return None if kind == "n" and column.holds_numbers and not column.holds_whole_numbers else kind


def without_mean(name: str) -> str:
    return headings.without_words(name, _MEAN)


def _stem(column: Column) -> str:
    return _split(column.heading)[1]


@functools.lru_cache(maxsize=1024)
def _split(heading: str) -> tuple[str | None, str]:
    """The kind of error that begins or ends the heading, and the rest of it without ``mean``."""
    said, kind = headings.words(headings.parsed(heading).name), None
    # Up to three words, as in S.E.M.
    for n, at_end in itertools.product((3, 2, 1), (True, False)):
        if kind := headings.error_kind("".join(said[-n:] if at_end else said[:n])):
            said = said[:-n] if at_end else said[n:]
            break
    return kind, " ".join(each for each in said if each not in (*_MEAN, "of", "the"))


def _says_mean(column: Column) -> bool:
    return not _MEAN.isdisjoint(headings.words(column.heading))
