"""The chosen engine, behind the species and units that all engines share."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from kaimodels.compiler.compiled import Compiled, Expanded
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.settings import Settings, default_atol
from kaimodels.simulation.tracking import Follow, tracking_request
from simulators.agents.engine import AgentEngine
from simulators.engine import Engine, Sampling
from simulators.native.memory import Floats
from simulators.ode.engine import OdeEngine
from simulators.sitegraph.engine import SiteGraphEngine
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
        self.scale = molecules_per_amount(settings.volume if settings.is_stochastic else None)
        self.engine: Engine[Any]
        self.tracker: Tracker | None = None
        self._forms = forms
        self._expanded: Expanded | None = None
        if settings.method == "agents":
            self.engine = self._agents(values, sampling, seed, follow)
            return
        forms.expanded()
        self._expanded = forms.expanded([forms.exact_key(key) for each in inputs for key in each])
        network = self._expanded.network
        if settings.method == "ssa":
            self.engine = SsaEngine(network, sampling, len(values), self.scale, seed)
        else:
            atol = settings.atol or default_atol(n for each in inputs for n in each.values())
            self.engine = OdeEngine(network, sampling, len(values), settings.rtol, atol)

    def add(self, given: Mapping[Hashable, float]) -> None:
        own: dict[Hashable, float] = {}
        for key, amount in given.items():
            name = self._engines_name(key)
            own[name] = own.get(name, 0) + amount
        if own:
            self.engine.add(own)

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
        forms = self._forms
        if forms.counter_obstacle:
            return SiteGraphEngine(
                forms.site_graphs.program, sampling, len(values), self.scale, seed
            )
        if follow:
            request = tracking_request(forms, marks_only=follow.marks_only)
            reader = counter_reader(forms.program, request)
            self.tracker = Tracker(
                reader, request, sampling.times, values, follow.agents, follow.count_from
            )
        return AgentEngine(forms.program, sampling, len(values), self.scale, seed, self.tracker)

    def _engines_name(self, key: Hashable) -> Hashable:
        if isinstance(self.engine, SiteGraphEngine):
            return self._forms.code(key)
        exact = self._forms.exact_key(key)
        return self._expanded.number_of[exact] if self._expanded else exact
