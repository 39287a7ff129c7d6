"""How hard a fit tries."""

from dataclasses import dataclass

from kaimodels.errors import unknown_name, whole

INTERVALS = ("profile", "curvature", "none")


@dataclass(frozen=True)
class Plan:
    """What is None is chosen to suit the problem."""

    starts: int | None = None
    """Local searches. The first begins at the given values, and 0 only scores those."""
    generations: int | None = None
    """Of the differential evolution that finds the other starts."""
    intervals: str | None = None

    def __post_init__(self) -> None:
        for name in ("starts", "generations"):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), least=0)
        if self.intervals not in (None, *INTERVALS):
            raise unknown_name("kind of intervals", str(self.intervals), INTERVALS)
