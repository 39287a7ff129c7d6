"""Cutting a network short where its model says so, as BioNetGen's generate_network does."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from kaimodels.errors import warn
from kaimodels.model.components import Limits
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from simulators.network import Network


def within_limits(
    model: PlainModel, network: Network, complexes: Sequence[Complex], seeds: Iterable[int]
) -> tuple[list[int], Network]:
    """The numbers of the species that remain of a whole network, and their network."""
    limits = model.limits or Limits("")
    excesses = [_excess(each, limits) for each in complexes]
    present, waiting, kept, cuts = set(seeds), list(network.reactions), [], set[str]()
    for done in itertools.count():
        ready = [each for each in waiting if present.issuperset(each.reactants)]
        if not ready or done == limits.max_iter:
            cuts |= {"max_iter"} if ready else set()
            break
        waiting = [each for each in waiting if not present.issuperset(each.reactants)]
        for reaction in ready:
            if broken := {name for each in reaction.products for name in excesses[each]}:
                cuts |= broken
            else:
                kept.append(reaction)
                present.update(reaction.products)
    warn_of_cuts(model, cuts)
    species = sorted(present)
    place = {old: new for new, old in enumerate(species)}.__getitem__
    reactions = tuple(
        each._replace(
            reactants=tuple(map(place, each.reactants)), products=tuple(map(place, each.products))
        )
        for each in kept
    )
    return species, replace(
        network,
        species_count=len(species),
        reactions=reactions,
        observables=network.observables[:, species],
        fixed=frozenset(map(place, network.fixed & present)),
    )


def warn_of_cuts(model: PlainModel, cuts: Iterable[str]) -> None:
    if model.limits and (names := sorted(set(cuts))):
        warn(
            f"The network of {model.label} is cut short by {' and '.join(names)} "
            f"({model.limits.origin or 'in its file'}), as in BioNetGen, so some reactions are "
            "left out. The method 'agents' has no such limit."
        )


def _excess(species: Complex, limits: Limits) -> list[str]:
    counts = Counter(each.name for each in species.molecules)
    is_large = limits.max_agg is not None and counts.total() > limits.max_agg
    is_rich = any(counts[name] > most for name, most in limits.max_stoich)
    return ["max_agg"] * is_large + ["max_stoich"] * is_rich
