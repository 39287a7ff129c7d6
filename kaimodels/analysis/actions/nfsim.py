"""Where a run of `method=>"nf"` is not the one that NFsim makes."""

from collections import Counter
from collections.abc import Iterator

from kaimodels.compiler.compiled import Compiled
from kaimodels.simulation.state import State


def differences_from_nfsim(forms: Compiled, state: State) -> Iterator[str]:
    if any(amount % 1 for amount in state.amounts.values()):
        yield "Some amounts are not whole. They are rounded, where NFsim rounds them down."
    changed = set()
    for direction in forms.directions:
        before, after = Counter(direction.reactants), Counter(direction.products)
        changed |= {m.name for each in (before - after) + (after - before) for m in each.molecules}
    for initial in forms.model.initials:
        if initial.fixed and any(each.name in changed for each in initial.pattern.molecules):
            yield f"The {initial.place} stays fixed, where NFsim lets rules change its amount."
    saturating = {
        number: each.rule
        for number, each in enumerate(forms.directions)
        if each.law and each.law.kind == "MM"
    }
    if saturating:
        reactions = Counter(forms.expanded(list(state.amounts)).network.rule_of.tolist())
        for rule in (each for number, each in saturating.items() if reactions[number] > 1):
            yield (
                f"MM in {rule.place} saturates in each of several species apart, as in BioNetGen's "
                "networks. NFsim pools them, so this run can be several times faster than NFsim's. "
                "To pool them, write the rate as a function of observables, with TotalRate."
            )
