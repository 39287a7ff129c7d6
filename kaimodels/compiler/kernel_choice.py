"""Why a model cannot run on counters, or needs a network from BioNetGen."""

from kaimodels.compiler.counters.layout import CounterLayout
from kaimodels.model import components as parts
from kaimodels.model.plain import PlainModel
from simulators.agents.plan import plan_of, too_many_agents
from simulators.program import AgentProgram

# An event visits every stream and group, and a new state every entry. At about these sizes the
# two kernels are equally fast.
MAX_STREAMS, MAX_GROUPS, MAX_ENTRIES = 100, 24, 400


def needs_network(model: PlainModel) -> str | None:
    """Why only a network from BioNetGen can run the model; None if nothing says so."""
    for part in model.components.values():
        match part:
            case parts.Compartment():
                return f"it has the {part.place}"
            case parts.EnergyPattern() | parts.Rule(energy=True):
                return f"{part.place} is energy-based"
            case parts.Rule(law=parts.RateLaw(kind)) | parts.Rule(reverse_law=parts.RateLaw(kind)):
                return f"{part.place} has the rate law {kind}, which is one of whole species"
            case parts.Rule(priority=priority) if priority:
                return f"{part.place} has a priority"
            case parts.Observable(count_unique=True):
                return f"{part.place} counts by the option CountUnique"
    return None


def beyond_counters(model: PlainModel) -> str | None:
    """Why complexes as rows of counters cannot run the model, whatever its bonds."""
    for part in model.components.values():
        match part:
            case parts.Rule(total_rate=True):
                return f"{part.place} has a total rate"
            case parts.Rule(filters=[first, *_]):
                return f"{part.place} has the filter {first}"
            case parts.Observable() if any(each.quantifier for each in part.patterns):
                return f"{part.place} has a quantifier"
            case parts.Observable(anchored=True):
                return f"{part.place} is counted from the first molecule of its pattern"
    return needs_network(model)


def beyond_counter_kernel(
    model: PlainModel, layout: CounterLayout, program: AgentProgram
) -> str | None:
    """Why `agents` leaves a model to the site-graph kernel although it compiles to counters."""
    for initial in (each for each in model.initials if each.fixed):
        if layout.species(initial.pattern).kind not in program.pooled:
            return f"{initial.place} is fixed, and is one of several states of its kind"
    if rule := too_many_agents(program):
        return f"rule '{rule}' has too many reactants for counters"
    if model.tracking:
        name = model.tracking.monomer
        if name in layout.ligand_names or layout.core_named[name].index in program.pooled:
            return f"{name} is tracked, and counters do not tell one {name} from another"
    # Seeded results without nesting must repeat, and so stay with their kernel.
    if not layout.is_nested:
        return None
    plan = plan_of(program)
    for size, limit, what in (
        (len(plan.entries), MAX_ENTRIES, "distinct steps for a complex"),
        (len(plan.groups), MAX_GROUPS, "distinct ways for a complex to find a partner"),
        (len(plan.streams), MAX_STREAMS, "distinct encounters"),
    ):
        if size > limit:
            return f"its rules give {size:,} {what}, and over {limit} make counters slow"
    return None
