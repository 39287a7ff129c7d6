"""Which engines can run a model: yes, no, or not known in the time allowed."""

from dataclasses import dataclass, field

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import check_method
from kaimodels.simulation.settings import METHODS
from kaimodels.support.deadline import OutOfTime


@dataclass
class Verdicts:
    refusals: dict[str, str | None] = field(default_factory=lambda: dict.fromkeys(METHODS))
    undecided: list[str] = field(default_factory=list)
    kernel: str = ""
    """Which kernel `agents` takes, and why."""


def verdicts(model: Model) -> Verdicts:
    """`agents` is asked first, as a network can take all the time there is."""
    forms, found = compiled(model), Verdicts()
    for method in reversed(METHODS):
        try:
            check_method(forms, method)
            if method != "agents":
                forms.expanded()
            elif forms.counter_obstacle:
                found.kernel = f"on the site-graph kernel, as {forms.counter_obstacle}"
            else:
                found.kernel = "on the counter kernel, as every complex is a tree round one core"
        except UnsupportedError as error:
            found.refusals[method] = str(error)
        except OutOfTime:
            found.undecided.insert(0, method)
    return found
