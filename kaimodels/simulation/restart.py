"""From an earlier result to the states that runs continue from."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from kaimodels.compiler.compiled import compiled
from kaimodels.display.tables import how_many
from kaimodels.errors import InputError, warn
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.loading.model import Model
from kaimodels.model.components import Initial
from kaimodels.simulation.amounts import start_amounts
from kaimodels.simulation.protocol import Action, AmountChange, tidy
from kaimodels.simulation.provenance import arguments_of
from kaimodels.simulation.state import State, checked_key, restore_state, store_state
from kaimodels.support.type_checks import type_test


def starting_states(
    start: xr.Dataset | Sequence[str] | None,
    model: Model,
    runs: int,
    protocol: Sequence[Action],
    *,
    quiet: bool = False,
) -> tuple[list[State], list[str]]:
    """One state for all runs, or one for each; and their stored forms, which `repeat` passes."""
    if not isinstance(start, xr.Dataset):
        if not type_test(Sequence[str] | None)(start):
            raise InputError("start must be a result of simulate; open a file with load_result.")
        stored = [] if start is None else list(start)
        return [restore_state(each, compiled(model)) for each in stored], stored
    check_can_continue(start, "start")
    with reading_stored("start"):
        made, stored = arguments_of(start), _final_states(start, runs)
        source = model if made["model"] == model else made["model"]
    states = [_carried_over(each, source, model) for each in stored]
    _check_unaltered(start, states)
    if source is not model and not quiet:
        _warn_of_unused_starts(source, model)
    for action in protocol:
        is_past = isinstance(action, AmountChange) and tidy(action.at) < tidy(states[0].time)
        if is_past and action not in made.get("protocol", ()):
            warn(
                f"{action} has no effect: the run continues from time {states[0].time:g}, and "
                "times count from the start of the first run."
            )
    is_variant = source is not model and source.structure != model.structure
    if is_variant or states[0].clamps is None:
        clamps = start_amounts(compiled(source), source.value_array, fixed=True)
        states = [replace(each, clamps=each.clamps or clamps) for each in states]
        stored = [store_state(each, compiled(model)) for each in states]
        # So that `repeat` meets the species in the same order.
        return starting_states(stored, model, runs, protocol)
    return states, stored


def check_can_continue(result: object, what: str) -> None:
    about = result.attrs if isinstance(result, xr.Dataset) else {}
    if about.get("function") == "run_actions":
        raise InputError(f"{what} must be a result of simulate; that of actions holds no state.")
    if "final_time" in about and "final_states" not in about:
        raise InputError(
            f"{what} must hold a last state, which a result of parameter_sets, axes or several "
            "models does not. Run the one by itself, with model.with_parameters or swap."
        )
    if not {"final_states", "final_time", "arguments"} <= about.keys():
        raise InputError(
            f"{what} must be a result of simulate, with its attributes. A mean over runs, or any "
            "other result of arithmetic, has no state to continue from."
        )


def _final_states(start: xr.Dataset, runs: int) -> list[str]:
    end = start.attrs["final_time"]
    if "time" not in start.coords or not start["time"].size or start["time"].max() != end:
        raise InputError(
            f"A result holds the whole state only at its end, time {end:g}. "
            "To continue from an earlier time, run to that time first."
        )
    states: list[str] = start.attrs["final_states"].split()
    numbers = np.atleast_1d(start["run"]).tolist() if "run" in start.coords else [0]
    if ("run" not in start.coords and len(states) > 1) or not all(
        isinstance(each, int) and 0 <= each < len(states) for each in numbers
    ):
        raise InputError(
            f"start was made from {how_many(len(states), 'run')} by averaging or "
            "renumbering, so it has no state of its own. Continue from the result as it came, or "
            "from one run of it, as in result.sel(run=0)."
        )
    if len(numbers) not in (1, runs):
        raise InputError(f"start holds {len(numbers)} runs: select one, or ask for as many runs.")
    return [states[each] for each in numbers]


def _carried_over(stored: str, source: Model, model: Model) -> State:
    """A variant can count its complexes in another way; their structure is what both share."""
    forms = compiled(model)
    try:
        return restore_state(stored, forms)
    except InputError:
        if source.structure == model.structure:
            raise
        old = compiled(source)
        state = restore_state(stored, old)
        if any(isinstance(key, bytes) for key in state.amounts):
            raise
    amounts: dict[Hashable, float] = {}
    for old_key, amount in state.amounts.items():
        key = checked_key(old.complex(old_key), forms)
        amounts[key] = amounts.get(key, 0.0) + amount
    return replace(state, amounts=amounts)


def _check_unaltered(start: xr.Dataset, states: list[State]) -> None:
    last = int(start["time"].values.argmax())
    for name in (each for each in states[0].readings if each in start.data_vars):
        series = start.variables[name]
        shown = series.values
        if "time" in series.dims:
            shown = shown.take(last, series.dims.index("time"))
        shown = np.ravel(shown)
        made = [state.readings.get(name, math.nan) for state in states]
        is_comparable = len(shown) == len(made) and shown.dtype.kind in "fiu"
        if not (is_comparable and _agree(shown, made)):
            warn(
                f"In start, {name} is not what the run ended with. The run continues from its "
                "own last state, which averaging, joining or editing a result does not change. "
                "Add and Set change amounts."
            )
            return


def _agree(shown: np.ndarray, made: list[float]) -> bool:
    return shown.tolist() == made or np.allclose(shown, made, 1e-6, 0, equal_nan=True)


def _warn_of_unused_starts(source: Model, model: Model) -> None:
    before, now = (
        start_amounts(compiled(each), each.value_array, fixed=False) for each in (source, model)
    )
    # A variant that merely starts its molecules in another form is given nothing new.
    names = {each.name for each in model.initials if each.name in before or _is_new(each, source)}
    changed = [
        f"{name} from {before.get(name, 0):g} to {amount:g}"
        for name, amount in now.items()
        if name in names and not math.isclose(amount, before.get(name, 0))
    ]
    if changed:
        warn(
            f"{model.label} changes the start amount of {', '.join(changed)}. That has no effect, "
            "as the run continues from a saved state. Change amounts with Add or Set (--add, "
            "--set-amount)."
        )


def _is_new(initial: Initial, source: Model) -> bool:
    started = {molecule.name for each in source.initials for molecule in each.pattern.molecules}
    return any(molecule.name not in started for molecule in initial.pattern.molecules)
