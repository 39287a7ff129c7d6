"""How a model is to be run: engine, volume, seed and tolerances."""

import secrets
from dataclasses import dataclass, replace

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.expansion import NetworkTooLarge
from kaimodels.compiler.network_size import MANY_SPECIES
from kaimodels.compiler.readings import other_readings
from kaimodels.errors import InputError, positive, unknown_name, warn, whole
from kaimodels.loading.model import Model
from kaimodels.simulation.amounts import warn_of_rounding

METHODS = ("ode", "ssa", "agents")
DEFAULT_RTOL = 1e-8


@dataclass(frozen=True)
class Settings:
    method: str
    volume: float | None
    seed: int
    stream: tuple[int, ...] = ()
    """Which of the seed's independent streams of random numbers is used."""
    rtol: float = DEFAULT_RTOL
    atol: float | None = None

    @property
    def is_stochastic(self) -> bool:
        return self.method != "ode"

    def branch(self, *stream: int) -> "Settings":
        """The same, with random numbers that are independent of these."""
        return replace(self, stream=(*self.stream, *stream))


def choose_seed(seed: int | None) -> int:
    """The given seed, or a new one short enough to type."""
    if seed is not None and whole("The seed", seed, least=0) >= 2**63:
        raise InputError(f"The seed must be below 2^63, not {seed}.")
    return secrets.randbits(31) if seed is None else int(seed)


def default_method(model: Model) -> str:
    """The model's own; or else `ode`, if it has a network that can be listed."""
    if model.defaults.method:
        return model.defaults.method
    forms = compiled(model)
    try:
        if not forms.is_slow_to_list:
            forms.expanded()
            return "ode"
        reason = f"has over {MANY_SPECIES:,} species, which would take minutes to list"
    except NetworkTooLarge:
        if forms.agent_obstacle or forms.time_dependence:
            raise
        growth = forms.growth
        reason = f"has no finite network: {growth}" if growth else "has too large a network"
    warn(f"{model.label} {reason}. It runs under 'agents'.")
    return "agents"


def settings_for(
    model: Model,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
) -> Settings:
    """Check what was given, and fill in the rest from the model's defaults."""
    method = method or default_method(model)
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    if not 1e-13 <= positive("rtol", rtol) < 1:
        raise InputError(f"rtol must lie between 1e-13 and 1, not {rtol:g}.")
    settings = Settings(
        method,
        model.defaults.volume if volume is None else positive("The volume", volume),
        choose_seed(seed),
        rtol=rtol,
        atol=None if atol is None else positive("atol", atol),
    )
    if settings.is_stochastic:
        warn_of_rounding(model, settings.volume)
    for reading in other_readings(model, method):
        warn(reading)
    return settings
