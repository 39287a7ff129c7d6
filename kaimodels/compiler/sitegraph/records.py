"""Where a molecule's record keeps each of its probes.

Probes that want different states of one site never match at once. Where that saves much, such a
site is its monomer's *key*, and they share their words.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from kaimodels.compiler.sitegraph.pattern_graphs import SearchPlan
from kaimodels.compiler.sitegraph.signatures import Signatures
from simulators.sitegraph.program import CACHE_LINE_WORDS, NONE, SITES, MoleculeType, Probe

# Less than this is not worth the time that sharing adds to an event.
_LEAST_WORDS_SAVED = 4 * CACHE_LINE_WORDS


@dataclass
class ProbeEntry:
    search: SearchPlan
    is_listed: bool = False
    is_watched: bool = False
    column: int = NONE

    @property
    def root_states(self) -> dict[int, int]:
        """By site. Formulas and logs read watched probes whatever the state, so those have none."""
        own = (each for each in self.search.steps if each.node == 0 and each.state != NONE)
        states = {s.first_site: s.state for s in own if s.last_site == s.first_site + 1}
        return {} if self.is_watched else states


class RecordLayout:
    """The tables of types and probes."""

    def __init__(
        self, entries: Sequence[ProbeEntry], signatures: Signatures, is_forest: bool
    ) -> None:
        self._entries, self._signatures = entries, signatures
        self.probes_by_type: list[int] = []
        self.key_starts: list[int] = []
        self._places: dict[int, tuple[int, int]] = {}
        by_root = defaultdict[str, list[int]](list)
        for number, entry in enumerate(entries):
            by_root[entry.search.root].append(number)
        types = [self._type(name, by_root[name]) for name in signatures.type_of]
        largest = max((words for _, words in types), default=SITES)
        self.record_words = largest if largest <= 2 * CACHE_LINE_WORDS else CACHE_LINE_WORDS
        self.types = [MoleculeType(0, 0, 0, 0, NONE, 0)]
        self.types += [each._replace(span=-(-words // self.record_words)) for each, words in types]
        self.probes: list[Probe] = []
        lists = self.cache_words = 0
        for number, entry in enumerate(entries):
            root, (slot, key) = entry.search.root, self._places[number]
            is_cached = key == NONE and _view_decides(entry.search, is_forest)
            views = signatures.views[root] if is_cached else 0
            own = (
                lists if entry.is_listed else NONE,
                entry.column,
                self.cache_words if views else NONE,
            )
            self.probes.append(Probe(signatures.type_of[root], slot, *own, entry.is_watched, key))
            lists, self.cache_words = lists + entry.is_listed, self.cache_words + views

    def _type(self, name: str, probes: list[int]) -> tuple[MoleculeType, int]:
        """And the words of its record."""
        sites, site = self._signatures.sites[name], self._key_site(probes)
        by_state = defaultdict[int, list[int]](list)
        for number in probes:
            by_state[self._entries[number].root_states.get(site, NONE)].append(number)
        first, first_key = len(self.probes_by_type), len(self.key_starts)
        words = shared = self._place(by_state[NONE], NONE, SITES + 2 * len(sites) + (site != NONE))
        last = len(self.probes_by_type)
        if site != NONE:
            self.key_starts.append(last)
            for state in range(len(self._signatures.monomers[name].states_of(sites[site]))):
                words = max(words, self._place(by_state[state], state, shared))
                self.key_starts.append(len(self.probes_by_type))
        port = self._signatures.first[name]
        return MoleculeType(port, len(sites), first, last, site, first_key), words

    def _key_site(self, probes: list[int]) -> int:
        words = defaultdict[int, Counter[int]](Counter)
        for entry in map(self._entries.__getitem__, probes):
            for site, state in entry.root_states.items():
                words[site][state] += 1 + entry.is_listed
        saved = {site: own.total() - max(own.values()) for site, own in words.items()}
        worthwhile = (site for site in saved if saved[site] >= _LEAST_WORDS_SAVED)
        return max(worthwhile, key=saved.__getitem__, default=NONE)

    def _place(self, probes: list[int], key: int, slot: int) -> int:
        """Put these from that word on, and return the next."""
        self.probes_by_type += probes
        for number in probes:
            self._places[number] = slot, key
            slot += 1 + self._entries[number].is_listed
        return slot


def _view_decides(search: SearchPlan, is_forest: bool) -> bool:
    """Whether nothing is asked of the other molecules but that they are bound to the root."""
    graph = search.graph
    outer = [each for each in graph.ends if each.node != search.nodes[0]]
    are_leaves = len(outer) == len(graph.monomers) - 1 and not any(each.state for each in outer)
    are_distinct = is_forest or len(set(graph.monomers)) == len(graph.monomers)
    return are_leaves and are_distinct and graph.is_tree and not search.may_repeat
