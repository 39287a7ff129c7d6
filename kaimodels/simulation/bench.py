"""The chosen stochastic engine, behind the species and units that all engines share."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from kaimodels.compiler.compiled import Compiled, Expanded
from kaimodels.compiler.sitegraph.tracking import with_tracking
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.amounts import fixed_keys
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.tracking import Follow, tracking_request
from simulators.agents.engine import AgentEngine
from simulators.arrays import Floats
from simulators.engine import Engine, Sampling
from simulators.sitegraph.codes import WORDS, rows_of
from simulators.sitegraph.engine import SiteGraphEngine
from simulators.sitegraph.program import STATE_MASK
from simulators.ssa.engine import SsaEngine
from simulators.tracking.counters import counter_reader
from simulators.tracking.tracker import Tracker


class Bench:
    def __init__(
        self,
        forms: Compiled,
        settings: Settings,
        values: Floats,
        sampling: Sampling,
        inputs: Iterable[Mapping[Hashable, float]],
        seed: np.random.SeedSequence,
        follow: Follow | None,
    ) -> None:
        """`inputs` are all that the run will be given."""
        self.scale = molecules_per_amount(settings.volume)
        self.engine: Engine[Any]
        self.tracker: Tracker | None = None
        self._forms = forms
        self._expanded: Expanded | None = None
        if settings.method == "agents":
            self.engine = self._agents(values, sampling, seed, follow)
            return
        self._expanded = forms.expanded([forms.exact_key(key) for each in inputs for key in each])
        network = self._expanded.network
        self.engine = SsaEngine(network, sampling, len(values), self.scale, seed)

    def add(self, given: Mapping[Hashable, float]) -> None:
        own: dict[Hashable, float] = {}
        for key, amount in given.items():
            name = self._engines_name(key)
            own[name] = own.get(name, 0) + amount
        if own:
            self.engine.add(own)

    def clear(self, keys: Collection[Hashable]) -> None:
        """Take out all there is of these species."""
        present = self.engine.amounts() if keys else {}
        if lost := {name: -present[name] for name in self._among(present, keys)}:
            self.engine.add(lost)

    def dilute(self, fold: float, generator: np.random.Generator) -> None:
        present = self.engine.amounts() if fold > 1 else {}
        fixed = set(self._among(present, fixed_keys(self._forms)))
        names = [name for name in present if name not in fixed]
        counts = generator.binomial([int(present[name]) for name in names], 1 - 1 / fold)
        if lost := {name: -n for name, n in zip(names, counts.tolist(), strict=True) if n}:
            self.engine.add(lost)

    def amounts(self) -> dict[Hashable, float]:
        keys = self._expanded.keys if self._expanded else None
        present = self.engine.amounts().items()
        return {keys[key] if keys else key: amount / self.scale for key, amount in present}

    def _agents(
        self,
        values: Floats,
        sampling: Sampling,
        seed: np.random.SeedSequence,
        follow: Follow | None,
    ) -> Engine[Any]:
        forms, on_graphs = self._forms, bool(self._forms.counter_obstacle)
        program: Any = forms.site_graphs.program if on_graphs else forms.program
        if follow:
            request = tracking_request(forms, marks_only=follow.marks_only)
            if on_graphs:
                program, reader = with_tracking(forms.site_graphs, request)
            else:
                reader = counter_reader(program, request)
            self.tracker = Tracker(
                reader, request, sampling.times, values, follow.agents, follow.count_from
            )
        engine = SiteGraphEngine if on_graphs else AgentEngine
        return engine(program, sampling, len(values), self.scale, seed, self.tracker)

    def _among(self, present: Collection[Any], keys: Collection[Hashable]) -> list[Any]:
        """The engine's names for those of these species that are present."""
        if not (present and keys):
            return []
        if isinstance(self.engine, SiteGraphEngine):
            names: Iterable[Any] = [c for key in keys for c in self._codes_of(key, present)]
        elif self._expanded:
            names = map(self._expanded.number_of.get, keys)
        else:
            # An agent that is a homodimer may have either half as its core.
            names = [each for each in present if self._forms.layout.canonical(each) in keys]
        return [name for name in names if name in present]

    def _codes_of(self, key: Hashable, codes: Iterable[bytes]) -> list[bytes]:
        """Those that stand for this species. Most are told apart by their types and states."""
        own, width = self._forms.code(key), self._forms.site_graphs.width
        alike = [own, *(code for code in codes if len(code) == len(own))]
        rows = rows_of(b"".join(alike), width)
        marks = rows[:, 0] + (rows[:, WORDS] & STATE_MASK).sum(axis=1) * (1 << 20)
        marks = np.sort(marks.reshape(len(alike), -1))
        close = (alike[i] for i in np.flatnonzero((marks == marks[0]).all(axis=1)))
        return [code for code in close if code == own or self._forms.exact_key(code) == key]

    def _engines_name(self, key: Hashable) -> Hashable:
        if isinstance(self.engine, SiteGraphEngine):
            return self._forms.code(key)
        exact = self._forms.exact_key(key)
        return self._expanded.number_of[exact] if self._expanded else exact
