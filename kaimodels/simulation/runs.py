"""A run: a model, how it is simulated and what is saved. It can be sent to another process."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.simulation.protocol import Action, check_changes, tidy
from kaimodels.simulation.schedule import Schedule
from kaimodels.simulation.segments import segments
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.state import State
from kaimodels.simulation.tracking import TrackingOptions
from simulators.arrays import Floats, Ints, floats
from simulators.engine import Progress
from simulators.tracking.tracker import Tracks

MAX_VALUES, MAX_RUNS = 100_000_000, 1_000_000
NO_START = "The run that it continues had failed."


@dataclass(frozen=True)
class Run:
    """The fields from `outputs` on say what to save, besides the last state."""

    model: Model
    settings: Settings
    until: float
    dt: float = math.inf
    protocol: tuple[Action, ...] = ()
    start: State | None = None
    times: Floats | None = None
    """Rising, from the start up to `until`. They replace the samples every `dt`."""
    since: float = 0.0
    """The time at which a run with no `start` begins."""
    outputs: bool = True
    """With the observables."""
    counted: tuple[str, ...] = ()
    """Directions of rules whose firings are saved."""
    tracking: TrackingOptions | None = None
    species: tuple[str, ...] | bool = False
    """Of ODEs: save every species, or those that bear on these outputs, however indirectly."""
    reactions: bool = False
    """Of ODEs: save the extent of each reaction, in place of any `counted`."""

    @property
    def begin(self) -> float:
        return self.start.time if self.start else self.since

    @property
    def sample_times(self) -> Floats:
        if self.times is None:
            return sample_times(self.begin, self.until, self.dt)
        return floats(self.times)

    def schedule(self, varied: Collection[str] = ()) -> Schedule:
        """Once it is known that the run can be made."""
        check_method(compiled(self.model), self.settings.method)
        check_size(self)
        if self.start and self.start.dilution != 1:
            varied = [*varied, *self.model.amount_parameters]
        parts = segments(self.model, self.protocol, self.begin, self.until, varied)
        return Schedule(self.model, self.sample_times, parts, self.counted)


class Batch(NamedTuple):
    """A run as the engines' runners get it. The arrays and lists are by parameter set."""

    run: Run
    schedule: Schedule
    values: Floats
    starts: Sequence[State | None] | None
    ends: list[float]
    dilutions: Floats
    """Those of the starts."""
    progress: Progress
    is_single: bool
    """Whether `schedule` was made for the model's own values alone."""


class Samples(NamedTuple):
    """What a runner gives back for a batch."""

    columns: Floats
    """The observables, the saved species, and the counts; each is sets by times."""
    finals: Sequence[State | None]
    errors: list[Exception | None]
    events: Ints
    species: slice = slice(0)
    """Their columns."""
    tracks: Tracks | None = None


def sample_times(start: float, until: float, dt: float) -> Floats:
    """Every `dt` from the start, and the end."""
    steps = np.arange(max(1, int(np.ceil(tidy((until - start) / dt) - 1e-9))))
    decimals = 13 - int(np.floor(np.log10(until)))
    times = np.append(np.round(start + dt * steps, decimals), until)
    times[0] = start
    return times


def check_size(run: Run, runs: int = 1) -> None:
    columns = 1 + len(run.model.outputs) + len(run.model.observables) + len(run.counted)
    samples = (run.until - run.begin) / run.dt + 1 if run.times is None else len(run.times)
    size = runs * columns * samples
    if size > MAX_VALUES:
        raise InputError(
            f"The result would hold {size:.3g} values, and the limit is {MAX_VALUES:,}. "
            "Use a larger dt, a shorter time or fewer runs."
        )
    check_changes(run.protocol, run.until)


def check_engine(model: Model, method: str) -> None:
    """Before any run, for a variant whose refusal must not end the work on the others."""
    check_method(forms := compiled(model), method)
    if method != "agents":
        forms.expanded()


def check_method(forms: Compiled, method: str) -> None:
    """Refuse what an engine cannot treat exactly."""
    model = forms.model
    if method != "ode" and (reason := forms.time_dependence):
        instead = "Change" if forms.growth else "Use the method 'ode', or change"
        raise UnsupportedError(
            f"In {model.label}, {reason}, which '{method}' cannot treat exactly. {instead} a "
            "parameter in steps with a protocol."
        )
    if method == "agents" and forms.agent_obstacle:
        message = f"{model.label} cannot run as agents: {forms.agent_obstacle}."
        if not forms.growth:
            message += " Use the method 'ode' or 'ssa', which expand its network."
        raise UnsupportedError(message)
