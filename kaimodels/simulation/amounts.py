"""What a run starts with and is given, in the model's units."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from kaimodels.compiler.compiled import Compiled, Expanded, Start, compiled
from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.loading.model import Model
from kaimodels.model.patterns import Complex, Molecule, Site, parse_complex
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.protocol import Add, Set
from simulators.arrays import Floats

_Key = TypeVar("_Key", bound=Hashable)
Mixture = tuple[float, Mapping[Hashable, float]]
"""An amount, and the probability that one of its molecules is each species."""


def initial_mixtures(forms: Compiled, parameters: Floats) -> list[Mixture]:
    return [_mixture(start, parameters) for start in forms.starts]


def initial_amounts(model: Model) -> dict[Hashable, float]:
    return expected(initial_mixtures(compiled(model), model.value_array))


def initial_matrix(
    forms: Compiled, expanded: Expanded, values: Floats
) -> tuple[Floats, dict[int, Exception]]:
    """Sets by species, and the error of each set that has no valid start."""
    amounts, checksum = np.zeros((len(values), len(expanded.keys))), np.zeros(len(values))
    columns, errors = values[0] if len(values) == 1 else values.T, dict[int, Exception]()
    with np.errstate(all="ignore"):
        for start in forms.starts:
            amount, *chances = start.amount_and_chances(p=columns)
            for key, chance in zip(start.keys, chances, strict=True):
                amounts[:, expanded.number_of[forms.exact_key(key)]] += amount * chance
            if chances[1:] or np.any(chances[0] != 1):
                checksum += np.abs(sum(chances) - 1) + sum(np.less(each, 0) for each in chances)
        is_valid = np.isfinite(amounts.sum(axis=1)) & (checksum < 1e-9)
    for index in np.flatnonzero(~is_valid).tolist():
        try:
            initial_mixtures(forms, values[index])
        except InputError as error:
            errors[index] = error.with_traceback(None)
    return amounts, errors


def fixed_keys(forms: Compiled) -> list[Hashable]:
    return [key for each in forms.starts if each.initial.fixed for key in each.keys]


def start_amounts(forms: Compiled, parameters: Floats, *, fixed: bool) -> dict[str, float]:
    """By name, the amounts of the initials that are fixed, or of those that are not."""
    return {
        start.initial.name: _mixture(start, parameters)[0]
        for start in forms.starts
        if start.initial.fixed == fixed
    }


def added_mixture(forms: Compiled, addition: Add | Set, parameters: Floats) -> Mixture:
    """A monomer's name stands for the form in which it starts, with any drawn sites."""
    species = parse_complex(addition.species)
    monomers = forms.model.monomers
    for molecule in species.molecules:
        if molecule.name not in monomers:
            raise unknown_name("monomer", molecule.name, monomers, forms.model.label)
    if addition.species in monomers:
        starts = [
            start
            for start in forms.starts
            if [each.name for each in start.initial.pattern.molecules] == [addition.species]
        ]
        if len(starts) == 1:
            return addition.amount, _mixture(starts[0], parameters)[1]
        sites = tuple(Site(name) for name in monomers[addition.species].sites)
        species = Complex((Molecule(addition.species, sites),))
    return addition.amount, {forms.key(species): 1.0}


def expected(mixtures: Iterable[tuple[float, Mapping[_Key, float]]]) -> dict[_Key, float]:
    amounts: dict[_Key, float] = defaultdict(float)
    for amount, chances in mixtures:
        for key, chance in chances.items():
            amounts[key] += amount * chance
    return amounts


def check_countable(forms: Compiled, parameters: Floats) -> None:
    for start in forms.starts:
        if (amount := _mixture(start, parameters)[0]) < 0:
            raise InputError(
                f"The amount of {start.initial.place} is {amount:g}. Only the method 'ode' takes "
                "an amount below zero."
            )


def warn_of_rounding(model: Model, volume: float | None) -> None:
    parameters = model.value_array
    for start in compiled(model).starts:
        molecules = _mixture(start, parameters)[0] * molecules_per_amount(volume)
        if abs(round(molecules) - molecules) > 0.05 * molecules > 0:
            hint = "Use a larger volume." if volume else "If amounts are µM, give a volume."
            warn(
                f"{start.initial.place} is {molecules:.3g} molecules, which a stochastic run "
                f"rounds to {round(molecules)}. {hint}"
            )


def _mixture(start: Start, parameters: Floats) -> Mixture:
    amount, *chances = map(float, start.amount_and_chances(p=parameters))
    if not math.isfinite(amount):
        raise InputError(f"The amount of {start.initial.place} is {amount:g}.")
    if not (min(chances) >= 0 and abs(sum(chances) - 1) < 1e-9):
        raise InputError(
            f"The chances of each drawn site of {start.initial.place} must be at least 0 and add "
            "up to 1."
        )
    shares = [(1.0, {key: chance}) for key, chance in zip(start.keys, chances, strict=True)]
    return amount, expected(shares)
