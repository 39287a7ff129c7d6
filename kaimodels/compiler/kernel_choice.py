"""What speaks against the counter kernel of `agents`: what it cannot do, and what it would cost.

All is judged from a model's structure, never by a clock, so that a seed fixes a result.
"""

import itertools
from collections.abc import Callable, Sequence

from kaimodels.compiler.contacts import BeyondCounters
from kaimodels.compiler.counters.layout import CounterLayout
from kaimodels.compiler.counters.program import channels_of
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.model.components import Tag
from kaimodels.model.plain import PlainModel
from simulators.agents.plan import plan_of, too_many_agents
from simulators.program import AgentProgram
from simulators.unevaluated import parts_of

# An event visits every stream and group, and a new state every entry. At about these sizes the
# two kernels are equally fast.
MAX_STREAMS, MAX_GROUPS, MAX_ENTRIES = 100, 24, 400
# Milliseconds that each adds to compiling the counter kernel, and how many a run may wait at once.
_ENTRY, _GROUP, _STREAM, _OBSERVABLE, _FORMULA_PART = 4, 12, 3, 8, 0.5
_AFFORDABLE = 750
# Beyond this, the time to compile grows faster than the program.
_MOST_CHANNELS = 1000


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


def is_slow_to_compile(
    model: PlainModel,
    layout: CounterLayout,
    rewrites: Sequence[Rewrite],
    program: Callable[[], AgentProgram],
) -> bool:
    """Whether the counter kernel would take seconds. A large model is told without its program."""
    # On repeated sites and local rates counters are some ten times as fast, and otherwise twice.
    has_repeats = any(n > 1 for each in model.monomers.values() for n in each.copies.values())
    left = _AFFORDABLE * (2 if has_repeats or model.all_of(Tag) else 1)
    left -= _OBSERVABLE * len(model.observables)
    most = left // _STREAM
    if max(len(rewrites), sum(len(core.conditions) for core in layout.cores)) > most:
        return True
    try:
        if any(itertools.islice(channels_of(model, layout, rewrites), most, None)):
            return True
        plan = plan_of(program())
    except BeyondCounters:
        return False
    formulas = [part for e in plan.entries for part in (e.reactant.matches, e.reactant.rate)]
    formulas += [each.factor for each in plan.streams]
    formulas += [each for kind in plan.agent_kinds for each in plan.program.kinds[kind].readings]
    parts = sum(len(part.args) for each in formulas for part in parts_of([each]))
    sizes = _ENTRY * len(plan.entries) + _GROUP * len(plan.groups) + _STREAM * len(plan.streams)
    return sizes + _FORMULA_PART * parts > left


def has_quick_events(program: AgentProgram) -> bool:
    """Whether it repays a long run to compile the counter kernel."""
    if len(program.channels) > _MOST_CHANNELS or program.observable_count > MAX_ENTRIES:
        return False
    return len(plan_of(program).streams) <= MAX_STREAMS
