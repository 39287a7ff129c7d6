"""A complex's state in the bits of a few words, such that a change of counters is one addition."""

from dataclasses import dataclass

import numpy as np

from simulators.arrays import Ints
from simulators.program import Kind, SiteGroup, Species

_WORD_BITS = 63


@dataclass(frozen=True)
class Field:
    word: int
    shift: int
    width: int

    @property
    def source(self) -> str:
        return f"(w{self.word} >> {self.shift} & {(1 << self.width) - 1})"

    def read(self, words: Ints) -> Ints:
        return words[:, self.word] >> self.shift & (1 << self.width) - 1


class Packing:
    """The low bits hold the kind plus one, so that zero is a vacant place.

    A single site stores the number of its condition. Repeated sites store every counter but the
    first, which follows from the others.
    """

    def __init__(self, kinds: tuple[Kind, ...]) -> None:
        self.kinds = kinds
        self.kind_field = Field(0, 0, len(kinds).bit_length())
        self._fields = [self._place(kind) for kind in kinds]
        self.words = 1 + max((f.word for each in self._fields for f in each.values()), default=0)

    def state(self, species: Species) -> list[int]:
        words = self.change(species.kind, species.counts)
        words[0] += species.kind + 1
        return words

    def change(self, kind: int, counts: tuple[int, ...]) -> list[int]:
        words = [0] * self.words
        for group in self.kinds[kind].sites:
            for place, counter in enumerate(group.counters[1:], 1):
                field = self._fields[kind][counter]
                words[field.word] += (
                    counts[counter] * (place if group.copies == 1 else 1) << field.shift
                )
        return words

    def counters(self, kind: int, words: Ints) -> Ints:
        """One row of counters for each row of words."""
        counts = np.zeros((len(words), len(self.kinds[kind].counter_names)), dtype=np.int64)
        for group in self.kinds[kind].sites:
            for place, counter in enumerate(group.counters[1:], 1):
                value = self._fields[kind][counter].read(words)
                counts[:, counter] = value == place if group.copies == 1 else value
            counts[:, group.counters[0]] = group.copies - counts[:, group.counters].sum(axis=1)
        return counts

    def counter_source(self, kind: int, counter: int) -> str:
        """An expression of the words w0, w1, …"""
        group = next(each for each in self.kinds[kind].sites if counter in each.counters)
        fields, place = self._fields[kind], group.counters.index(counter)
        if len(group.counters) == 1:
            return str(group.copies)
        if group.copies == 1:
            return f"int({fields[group.counters[1]].source} == {place})"
        if place:
            return fields[counter].source
        return " - ".join([str(group.copies), *(fields[c].source for c in group.counters[1:])])

    def _place(self, kind: Kind) -> dict[int, Field]:
        fields: dict[int, Field] = {}
        last = self.kind_field
        for group in kind.sites:
            for width, counters in _field_widths(group):
                fits = last.shift + last.width + width <= _WORD_BITS
                last = (
                    Field(last.word, last.shift + last.width, width)
                    if fits
                    else Field(last.word + 1, 0, width)
                )
                fields |= dict.fromkeys(counters, last)
        return fields


def _field_widths(group: SiteGroup) -> list[tuple[int, range]]:
    """The width of each field, and the counters that it serves."""
    stored = group.counters[1:]
    if group.copies == 1:
        return [(len(stored).bit_length(), stored)]
    return [(group.copies.bit_length(), range(counter, counter + 1)) for counter in stored]
