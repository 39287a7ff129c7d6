"""Which engines can run a model, and how large it is to them."""

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import check_method
from kaimodels.simulation.settings import METHODS
from simulators.agents.plan import plan_of
from simulators.agents.source import model_source
from simulators.factors.source import factors_of


def refusals(model: Model) -> dict[str, str | None]:
    """For each method, why it cannot run the model; None if it can."""
    reasons: dict[str, str | None] = {}
    no_network = None
    for method in METHODS:
        try:
            check_method(compiled(model), method)
            if method != "agents" and not no_network:
                try:
                    compiled(model).expanded()
                except UnsupportedError as error:
                    no_network = str(error)
            reasons[method] = None if method == "agents" else no_network
        except UnsupportedError as error:
            reasons[method] = str(error)
    return reasons


def size_lines(model: Model) -> list[tuple[str, str]]:
    lines = []
    try:
        forms = compiled(model)
        for kind in () if forms.obstacle else forms.program.kinds:
            if kind.state_count > 1:
                lines.append((f"states of a {kind.name} complex, at most", f"{kind.state_count:,}"))
        expanded = forms.small_network()
    except UnsupportedError as error:
        return [("network", str(error))]
    if expanded is None:
        return [*lines, ("network", "too large to list; the method 'agents' needs none")]
    sizes = {"species": len(expanded.complexes), "reactions": len(expanded.network.reactions)}
    return lines + [(name, f"{size:,}") for name, size in sizes.items()]


def kernel_source(model: Model, method: str | None) -> str:
    """The code that is generated for this model, under a key to its parameters and observables."""
    forms = compiled(model)
    key = [f"# p{index} = {name!r}" for index, name in enumerate(model.parameters)]
    key += [f"# o{index} = r{index} = {name!r}" for index, name in enumerate(model.observables)]
    if (method or model.defaults.method) == "agents":
        source = model_source(plan_of(forms.program))
    else:
        source = factors_of(forms.expanded().network).source()
    return "\n".join([*key, "", source])
