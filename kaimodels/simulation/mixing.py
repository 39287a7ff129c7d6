"""`mix`: pouring finished runs together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.errors import InputError, finite, warn
from kaimodels.loading.model import Model
from kaimodels.simulation.amounts import expected
from kaimodels.simulation.provenance import arguments_of
from kaimodels.simulation.restart import check_can_continue, starting_states
from kaimodels.simulation.simulate import simulate
from kaimodels.simulation.state import State, store_state


def mix(samples: Sequence[xr.Dataset], shares: Iterable[float] | None = None) -> xr.Dataset:
    """Pour the last states of finished runs together, to serve as the `start` of another.

    The result is a run of no length at time 0, so the next run counts time from the mixing. It has
    the model, method and volume of the first sample. Ensembles are mixed run by run.

    Args:
        samples: results of `simulate`, which may have ended at different times.
        shares: their parts by volume, such as ``[1, 3]``; by default equal.
    """
    if isinstance(samples, xr.Dataset) or not len(samples := list(samples)):
        raise InputError("mix takes a list of results, as in mix([first, second], [1, 3]).")
    for sample in samples:
        check_can_continue(sample, "Each sample")
    weights = _weights(shares, len(samples))
    made = [arguments_of(each) for each in samples]
    if len({each.get("volume") is None for each in made}) > 1:
        raise InputError("Some samples are in µM, and others in molecules. Give each a volume.")
    model, counts = made[0]["model"], {each.sizes.get("run", 1) for each in samples} - {1}
    if len(counts) > 1:
        listed = " and ".join(map(str, sorted(counts)))
        raise InputError(f"Ensembles are mixed run by run, but these hold {listed} runs.")
    runs = max(counts, default=None)
    _warn_of_other_values([each["model"] for each in made], weights)
    states = [starting_states(each, model, runs or 1, (), quiet=True)[0] for each in samples]
    forms = compiled(model)
    mixed = [
        store_state(_mixed([own[run % len(own)] for own in states], weights, forms), forms)
        for run in range(runs or 1)
    ]
    seeds = np.random.SeedSequence([each["seed"] for each in made])
    return simulate(
        model,
        times=[0.0],
        start=mixed,
        runs=runs,
        method=made[0]["method"],
        volume=made[0]["volume"],
        seed=int(seeds.generate_state(1)[0] >> 1),
        progress=False,
    )


def _weights(shares: Iterable[float] | None, count: int) -> list[float]:
    if isinstance(shares, Mapping):
        raise InputError("shares is a list, with a number for each sample in turn.")
    given = [1.0] * count if shares is None else [finite("A share", each) for each in shares]
    if len(given) != count:
        raise InputError(f"There are {count} samples, and {len(given)} shares.")
    if min(given) < 0 or not sum(given):
        raise InputError("Shares must not be negative, nor all be 0.")
    return [each / sum(given) for each in given]


def _mixed(states: Sequence[State], weights: Sequence[float], forms: Compiled) -> State:
    # A state is stored as the site-graph engine's codes, or as species, but not as both.
    if any(isinstance(key, bytes) for each in states for key in each.amounts):
        states = [
            replace(each, amounts={forms.code(key): n for key, n in each.amounts.items()})
            for each in states
        ]
    poured = [(weight, each) for weight, each in zip(weights, states, strict=True) if weight]
    amounts = expected((weight, each.amounts) for weight, each in poured)
    clamps = expected((weight, each.clamps or {}) for weight, each in poured)
    dilution = min(1.0, float(np.dot([each.dilution for each in states], weights)))
    return State(0.0, amounts, clamps, dilution=dilution)


def _warn_of_other_values(models: Sequence[Model], weights: Sequence[float]) -> None:
    """Molecules are mixed, but a parameter belongs to the model that is run next."""
    for name in models[0].amount_parameters:
        values = [each.values.get(name, 0.0) for each in models]
        if len(set(values)) > 1:
            warn(
                f"The samples differ in {name}, which a run takes from its model. For the mixture, "
                f"set it to {np.dot(values, weights):g}."
            )
