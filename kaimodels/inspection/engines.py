"""How large a model is to the engines, and the code that is generated for it."""

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import check_method
from kaimodels.simulation.settings import default_method
from simulators.agents.plan import plan_of
from simulators.agents.source import model_source
from simulators.factors.source import factor_source
from simulators.sitegraph.formulas.source import formula_source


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
        reason = f"none: {forms.growth}" if forms.growth else "too large to list"
        return [*lines, ("network", reason)]
    sizes = {"species": len(expanded.complexes), "reactions": len(expanded.network.reactions)}
    return lines + [(name, f"{size:,}") for name, size in sizes.items()]


def kernel_source(model: Model, method: str | None) -> str:
    """The code that is generated for this model, under a key to its parameters and observables."""
    forms = compiled(model)
    key = [f"# p{index} = {name!r}" for index, name in enumerate(model.parameters)]
    key += [f"# o{index} = r{index} = {name!r}" for index, name in enumerate(model.observables)]
    method = method or default_method(model)
    check_method(forms, method)
    if method == "agents" and forms.counter_obstacle:
        source = "# The site-graph kernel reads the rules as tables. Here, r are its totals.\n"
        source += formula_source(forms.site_graphs.program.formulas, len(model.parameters))
    elif method == "agents":
        source = model_source(plan_of(forms.program))
    else:
        source = factor_source(forms.expanded().network)
    return "\n".join([*key, "", source])
