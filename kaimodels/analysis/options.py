"""The options that measurements share: what is read, how models are run, and where."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from kaimodels.analysis import conventions
from kaimodels.analysis.free_running import Clock
from kaimodels.errors import KaimodelsError
from kaimodels.loading.model import Model
from kaimodels.loading.sources import Models, load_all
from kaimodels.simulation.axes import MECHANISM, Over
from kaimodels.simulation.grid import Grid, Variant
from kaimodels.simulation.parameter_sets import ParameterSets
from kaimodels.simulation.resuming import resume
from kaimodels.simulation.runs import check_engine
from kaimodels.simulation.settings import DEFAULT_RTOL, Settings, choose_seed, settings_for
from kaimodels.simulation.workers import Workers


@dataclass(frozen=True)
class RunOptions:
    """The fields are a measurement's keywords, so ``**vars(options)`` hands them on to another."""

    output: str | None = None
    method: str | None = None
    volume: float | None = None
    seed: int | None = None
    """Drawn here if not given, so that every run of the measurement shares it."""
    rtol: float = DEFAULT_RTOL
    atol: float | None = None
    jobs: int | None = None
    executor: Executor | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", choose_seed(self.seed))

    @property
    def workers(self) -> Workers:
        return Workers(self.jobs, self.executor, self.progress)

    @property
    def recorded(self) -> dict[str, object]:
        """Those that decide the result."""
        names = ("output", "method", "volume", "seed", "rtol", "atol")
        return {name: getattr(self, name) for name in names}

    def resumed(
        self, function: str, arguments: Mapping[str, object], seed: int | None
    ) -> "RunOptions":
        """With the seed of an equal call that was stopped, whose finished tasks are then skipped.

        The measurement must be `resumable`. `seed` is the one that it was given, if any.
        """
        return replace(self, seed=resume(function, {**arguments, **self.recorded}, seed))

    def grid(self, models: Models, over: Over | None, sets: ParameterSets | None = None) -> Grid:
        return Grid.of(load_all(models), over, sets).checked_with(self.method, self.volume)

    def settings(self, model: Model, volume: float | None = None) -> Settings:
        """What is not given comes from the model's own defaults. `volume` overrides the option."""
        volume = volume or self.volume
        return settings_for(model, self.method, volume, self.seed, self.rtol, self.atol)

    def clock(self, model: Model) -> Clock:
        return Clock(model, self.settings(model), conventions.rhythm_output(model, self.output))

    def clocks(
        self, grid: Grid, volume_factor: float = 1, prepare: Callable[[Model], Model] | None = None
    ) -> list[Clock | KaimodelsError]:
        """Each has the random numbers of a call of its own. The factor is on a model's own volume.

        What `prepare` refuses is marked, unless it is all that a model has.
        """

        def clock(variant: Variant) -> Clock:
            model, own = variant.model, variant.model.defaults.volume
            usual = volume_factor * own if own and self.volume is None else None
            model = prepare(model) if prepare else model
            settings = self.settings(model, variant.volume or usual)
            if grid.named(MECHANISM):
                check_engine(model, settings.method)
            return Clock(model, settings, conventions.rhythm_output(model, self.output))

        return grid.each(clock)
