"""Helpers for rule files: what a model needs to say that PySB has no words for.

They only annotate. The model stays an ordinary `pysb.Model`.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import pysb
import sympy
from pysb.core import SelfExporter

from kaimodels.errors import InputError, positive, unknown_name
from kaimodels.formats.pysb.notes import Notes, notes_of
from kaimodels.formats.pysb.reading import read_complex, read_formula
from kaimodels.formats.pysb.rule_files import MECHANISM_ATTRIBUTE, caller_origin, record_alternative
from kaimodels.model import components as parts
from kaimodels.support.type_checks import explaining_types

__all__ = [
    "alternative",
    "defaults",
    "draw_sites",
    "flux",
    "fraction",
    "mark",
    "mechanism",
    "output",
    "parameter",
    "track",
]

_Function = TypeVar("_Function", bound=Callable[..., object])
_Rules: TypeAlias = pysb.Rule | str | Iterable[pysb.Rule | str]


@explaining_types
def parameter(
    name: str,
    value: float,
    unit: str = "",
    meaning: str = "",
    *,
    range: tuple[float, float] = (0, math.inf),
    amount: bool = False,
) -> pysb.Parameter:
    """A `pysb.Parameter` with its unit, its meaning and the closed range of its valid values.

    `amount` marks a total of molecules that formulas use, so that `Dilute` lowers it too.
    """
    low, high = map(float, range)
    if not low <= value <= high:
        raise InputError(f"{name} = {value:g} is outside its range, {low:g} to {high:g}.")
    _notes().add(name, unit=unit, meaning=meaning, range=(low, high), is_amount=amount)
    return pysb.Parameter(name, value, nonnegative=low >= 0)


@explaining_types
def output(name: str, formula: Any, meaning: str = "") -> pysb.Expression:
    """A `pysb.Expression` that every result reports."""
    _notes().add(name, is_output=True, meaning=meaning, origin=caller_origin())
    # Not exported as a global: outputs have short names, such as S, that a file may be using.
    expression = pysb.Expression(name, sympy.sympify(formula, strict=True), _export=False)
    SelfExporter.default_model.add_component(expression)
    return expression


def fraction(part: Any, whole: Any) -> sympy.Expr:
    """``part / whole``, or 0 where the whole is 0."""
    return sympy.Piecewise((part / whole, whole > 0), (0, True))


@contextmanager
def mechanism(name: str, description: str = "") -> Iterator[None]:
    """Group all that is declared in the block, so that it can be swapped or left out."""
    notes = _notes()
    if not name.isidentifier() or name in notes.mechanisms:
        raise InputError(f"A mechanism needs a new name without spaces, not '{name}'.")
    notes.mechanisms[name] = parts.Mechanism(name, description)
    before = _declared_names()
    yield
    for member in _declared_names() - before:
        notes.details.setdefault(member, {}).setdefault("mechanism", name)


def alternative(mechanism: str) -> Callable[[_Function], _Function]:
    """Mark a function as another way to fill a mechanism, under the function's name.

    What the function declares replaces the mechanism, and any other component of the same name.
    Its arguments receive the model's components of those names.
    """

    def register(function: _Function) -> _Function:
        vars(function)[MECHANISM_ATTRIBUTE] = mechanism
        host = SelfExporter.default_model
        # In a file of its own there is no model yet; the function runs when it is swapped in.
        if host is not None and SelfExporter.target_globals is getattr(function, "__globals__", 0):
            known = notes_of(host).mechanisms
            if mechanism not in known:
                raise unknown_name("mechanism", mechanism, known)
            recorded = record_alternative(function, mechanism, host)
            alternatives = (*known[mechanism].alternatives, recorded)
            known[mechanism] = replace(known[mechanism], alternatives=alternatives)
        return function

    return register


@explaining_types
def defaults(
    *,
    volume: float | None = None,
    method: str | None = None,
    rhythm: Any = None,
    period: float | None = None,
    view: str | None = None,
    view_sites: Sequence[str] = (),
    time_unit: str | None = None,
) -> None:
    """Say how the model is best run, measured and drawn.

    That is its volume in µm³, its engine, the output that shows its rhythm, that rhythm's rough
    period, its graph, and its unit of time, if the parameters' units do not say it.
    """
    if method not in (None, "ode", "ssa", "agents"):
        raise unknown_name("method", str(method), ("ode", "ssa", "agents"))
    _notes().defaults = parts.Defaults(
        None if volume is None else positive("volume", volume),
        method,
        getattr(rhythm, "name", rhythm),
        None if period is None else positive("period", period),
        view,
        tuple(view_sites),
        time_unit,
    )


@explaining_types
def draw_sites(initial: pysb.Initial, /, **chances: Mapping[str, Any]) -> None:
    """Draw the named sites of an initial's first molecule, each copy by itself.

    Every keyword maps a site's states to their probabilities, which may use parameters.
    """
    pattern = read_complex(initial.pattern)
    states = initial.pattern.monomer_patterns[0].monomer.site_states
    for site, odds in chances.items():
        if site not in states:
            raise unknown_name("site with states", site, states)
        if unknown := odds.keys() - set(states[site]):
            raise unknown_name("state", unknown.pop(), states[site], f"site {site}")
    draws = tuple(
        (site, tuple((state, read_formula(chance)) for state, chance in odds.items()))
        for site, odds in chances.items()
    )
    _notes().add(str(pattern), draws=draws)


@explaining_types
def flux(forward: _Rules = (), backward: _Rules = (), *, mark: str | None = None, per: Any) -> None:
    """Say what carries the cycle, as a share of the observable or parameter `per`.

    That is the net firing of rules (a reversible rule nets itself), or the passages of a mark.
    """
    carriers = parts.Flux("the flux", per.name, _names(forward), _names(backward), mark)
    if bool(carriers.forward) == bool(mark):
        raise InputError("flux takes either rules or a mark.")
    _measure(carriers)


@explaining_types
def mark(name: str, *, rules: _Rules = (), when: Any = True, begins: str | None = None) -> None:
    """A point on an agent's cycle; each agent passes the marks in the order they are declared.

    It is passed when one of `rules` fires and leaves the agent in a state for which `when`, a
    condition on local observables, holds. Without rules, it is passed as soon as `when` holds.
    `begins` names the time from here to the next mark.
    """
    if not rules and when is True:
        raise InputError(f"The mark '{name}' needs rules, a condition, or both.")
    _measure(parts.Mark(parts.Mark.key(name), _names(rules), read_formula(when), begins))


@explaining_types
def track(
    monomer: pysb.Monomer,
    quantities: Mapping[str, Any],
    *,
    plane: Sequence[str] = (),
    switches: _Rules = (),
) -> None:
    """Say what to record of single agents: whole-number formulas of local observables.

    Occupancy and flux are resolved over the quantities named in `plane`, and so is the agent's
    state whenever one of the rules in `switches` fires.
    """
    if unknown := set(plane) - quantities.keys():
        raise unknown_name("quantity", unknown.pop(), quantities)
    formulas = tuple((name, read_formula(formula)) for name, formula in quantities.items())
    _measure(parts.Tracking("the tracking", monomer.name, formulas, tuple(plane), _names(switches)))


def _notes() -> Notes:
    if SelfExporter.default_model is None:
        raise InputError("Call pysb.Model() before declaring anything.")
    return notes_of(SelfExporter.default_model)


def _measure(part: parts.Component) -> None:
    if any(part.name == other.name for other in _notes().measurements):
        raise InputError(f"{part.place} is declared twice.")
    _notes().measurements.append(replace(part, origin=caller_origin()))


def _names(rules: _Rules) -> tuple[str, ...]:
    listed = [rules] if isinstance(rules, pysb.Rule | str) else rules
    return tuple(each if isinstance(each, str) else each.name for each in listed)


def _declared_names() -> set[str]:
    model = SelfExporter.default_model
    return {
        *(name for components in model.all_component_sets() for name in components.keys()),  # noqa: SIM118
        *(str(read_complex(initial.pattern)) for initial in model.initials),
        *(part.name for part in notes_of(model).measurements),
    }
