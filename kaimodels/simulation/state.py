"""The state of a system, and its stored form, which names things so as to outlast numberings."""

import base64
import json
import math
import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kaimodels.compiler.compiled import Compiled, Expanded
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.model.patterns import Complex, parse_complex
from kaimodels.simulation.graph_state import misfit, restore_graphs, store_graphs
from kaimodels.support.type_checks import type_test
from simulators.arrays import Floats, Ints, floats, ints
from simulators.program import Species

MAX_STATE_BYTES = 1 << 29


@dataclass(frozen=True)
class State:
    time: float
    amounts: Mapping[Hashable, float]
    """In the model's units, by `Compiled.key` or by the site-graph engine's codes."""
    clamps: Mapping[str, float] | None = None
    """What the parameters in force made the amount of each fixed initial; None if not known."""
    readings: Mapping[str, float] = field(default_factory=dict)
    """The outputs and observables, by which a result that was altered since is recognised."""
    dilution: float = 1.0
    """The share that dilutions have left of the parameters that are amounts."""


@dataclass(frozen=True, eq=False)
class StateMatrix(Sequence[State | None]):
    """The ODE states of many sets as arrays, so that a batch needs no object for each."""

    expanded: Expanded
    times: Floats
    amounts: Floats
    """Sets by the species of `expanded`. A row of NaN stands for None."""
    clamps: Sequence[Mapping[str, float] | None]
    dilutions: Floats

    @classmethod
    def of(
        cls, states: Sequence[State | None], expanded: Expanded, forms: Compiled
    ) -> "StateMatrix":
        if isinstance(states, StateMatrix) and states.expanded is expanded:
            return states
        known = [each or State(math.nan, {}) for each in states]
        amounts = floats([species_vector(each.amounts, expanded, forms) for each in known])
        amounts[[each is None for each in states]] = math.nan
        times, dilutions = floats([[each.time, each.dilution] for each in known]).T
        return cls(expanded, times, amounts, [each.clamps for each in known], dilutions)

    def __len__(self) -> int:
        return len(self.amounts)

    def __getitem__(self, index: int) -> State | None:  # type: ignore[override]
        if np.isnan(row := self.amounts[index]).any():
            return None
        amounts = {key: n for key, n in zip(self.expanded.keys, row.tolist(), strict=True) if n}
        time, dilution = float(self.times[index]), float(self.dilutions[index])
        return State(time, amounts, self.clamps[index], dilution=dilution)

    def take(self, sets: Sequence[int] | Ints) -> "StateMatrix":
        rows, clamps = ints(sets), [self.clamps[each] for each in sets]
        return StateMatrix(
            self.expanded, self.times[rows], self.amounts[rows], clamps, self.dilutions[rows]
        )

    def part(self, sets: slice) -> "StateMatrix":
        """A view."""
        return StateMatrix(
            self.expanded,
            self.times[sets],
            self.amounts[sets],
            self.clamps[sets],
            self.dilutions[sets],
        )

    @classmethod
    def joined(cls, parts: Sequence["StateMatrix"]) -> "StateMatrix":
        """Of one network."""
        times, amounts, dilutions = (
            np.concatenate([getattr(each, name) for each in parts])
            for name in ("times", "amounts", "dilutions")
        )
        clamps = [one for each in parts for one in each.clamps]
        return cls(parts[0].expanded, times, amounts, clamps, dilutions)

    def put(self, sets: Ints, states: "StateMatrix") -> None:
        """In a matrix that `take` gave."""
        assert states.expanded is self.expanded and isinstance(self.clamps, list)
        self.times[sets], self.amounts[sets] = states.times, states.amounts
        self.dilutions[sets] = states.dilutions
        for index, clamps in zip(sets.tolist(), states.clamps, strict=True):
            self.clamps[index] = clamps


def species_vector(
    amounts: Mapping[Hashable, float], expanded: Expanded, forms: Compiled
) -> Floats:
    vector = np.zeros(len(expanded.keys))
    for key, amount in amounts.items():
        vector[expanded.number_of[forms.exact_key(key)]] += amount
    return vector


def store_state(state: State, forms: Compiled) -> str:
    """Arrays of molecules, a list of species, or per kind of complex a table of counters."""
    content: dict[str, object] = {"time": state.time, "readings": state.readings}
    if state.clamps is not None:
        content["clamps"] = state.clamps
    if state.dilution != 1:
        content["dilution"] = state.dilution
    if codes := {key: n for key, n in state.amounts.items() if isinstance(key, bytes)}:
        content["graphs"] = store_graphs(codes, forms.site_graphs)
    elif not state.amounts or forms.obstacle:
        names = map(forms.text, state.amounts)
        content["species"] = dict(zip(names, map(float, state.amounts.values()), strict=True))
    else:
        by_kind: dict[int, list[Species]] = {}
        for key in state.amounts:
            assert isinstance(key, Species)
            by_kind.setdefault(key.kind, []).append(key)
        content["kinds"] = {
            forms.program.kinds[kind].name: {
                "counters": forms.program.kinds[kind].counter_names,
                "counts": [each.counts for each in species],
                "amounts": [float(state.amounts[each]) for each in species],
            }
            for kind, species in by_kind.items()
        }
    text = json.dumps(content, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode(), 1)).decode()


def restore_state(stored: str, forms: Compiled) -> State:
    with reading_stored("The saved state"):
        unpacker = zlib.decompressobj()
        text = unpacker.decompress(base64.b64decode(stored), MAX_STATE_BYTES)
        if not unpacker.eof:
            raise ValueError(f"it is cut short, or unpacks to over {MAX_STATE_BYTES >> 20} MiB")
        content = json.loads(text)
        amounts, time = _amounts(content, forms), content["time"]
        numbers = np.array([time, *amounts.values()])
        if numbers.dtype.kind not in "fi":
            raise ValueError("its time or an amount is not a number")
        if not np.isfinite(numbers).all() or time < 0:
            raise ValueError("its time or an amount is out of range")
        clamps, readings = content.get("clamps"), content.get("readings", {})
        if not all(map(type_test(dict[str, float]), ({} if clamps is None else clamps, readings))):
            raise ValueError("a clamp or reading is not a number")
        if not 0 <= (dilution := content.get("dilution", 1.0)) <= 1:
            raise ValueError("its dilution is out of range")
    return State(time, amounts, clamps, readings, dilution)


def _amounts(content: dict[str, Any], forms: Compiled) -> dict[Hashable, float]:
    amounts: dict[Hashable, float] = {}
    if "graphs" in content:
        amounts.update(restore_graphs(content["graphs"], forms.site_graphs).items())
    for text, amount in content.get("species", {}).items():
        amounts[checked_key(parse_complex(text), forms)] = amount
    for name, table in content.get("kinds", {}).items():
        if forms.obstacle or name not in forms.layout.core_named:
            raise misfit(forms.model, name)
        index = forms.layout.core_named[name].index
        kind = forms.program.kinds[index]
        given = np.array(table["counts"])
        if given.size and (given.dtype.kind != "i" or not 0 <= given.min() <= given.max() < 2**31):
            raise ValueError("a counter is not a whole number of sites")
        columns = zip(table["counters"], given.T, strict=True)
        counts = np.zeros((len(table["amounts"]), len(kind.counter_names)), dtype=int)
        for counter, column in columns:
            if counter in kind.counter_names:
                counts[:, kind.counter_names.index(counter)] = column
            elif column.any():
                raise misfit(forms.model, f"{name}({counter})")
        if any((counts[:, each.counters].sum(axis=1) != each.copies).any() for each in kind.sites):
            raise misfit(forms.model, f"a {name} with other sites")
        for row, amount in zip(counts.tolist(), table["amounts"], strict=True):
            key = forms.layout.canonical(Species(index, tuple(row)))
            amounts[key] = amounts.get(key, 0.0) + amount
    return amounts


def checked_key(species: Complex, forms: Compiled) -> Hashable:
    """The key of a species that comes from another model."""
    monomers = forms.model.monomers
    for molecule in species.molecules:
        if molecule.name not in monomers:
            raise misfit(forms.model, molecule.name)
        monomer = monomers[molecule.name]
        if sorted(site.name for site in molecule.sites) != sorted(monomer.sites):
            raise misfit(forms.model, f"a {molecule.name} with other sites")
        for site in molecule.sites:
            if site.state not in (monomer.states_of(site.name) or (None,)):
                raise misfit(forms.model, f"a {molecule.name} with another state of {site.name}")
    return forms.key(species)
