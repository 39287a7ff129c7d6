"""What can be turned up and down in a model: its parameters, rules and mechanisms."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from kaimodels.errors import InputError, unknown_name
from kaimodels.loading.model import Model
from kaimodels.model import components as parts
from kaimodels.model.plain import bearing_on

KINDS = ("mechanism", "rule", "parameter")


@dataclass(frozen=True)
class Perturbation:
    kind: str
    name: str
    parameters: tuple[parts.Parameter, ...]
    """Those that it multiplies, all by the same factor."""
    sets_start: bool = False
    no_effect: str = ""
    """Why no factor can change the rhythm, where that is plain without a run."""

    @property
    def is_whole(self) -> bool:
        return self.parameters[0].integer

    def values_at(self, offset: float) -> dict[str, float]:
        """`offset` is the logarithm of the factor."""
        values = {each.name: each.value * math.exp(offset) for each in self.parameters}
        return {name: round(each) if self.is_whole else each for name, each in values.items()}

    def offset_near(self, wanted: float) -> float | None:
        """One that its values can take, or None. A whole number moves by at least 1."""
        own, offset = self.parameters[0], wanted
        if self.is_whole:
            move = max(1, round(abs(own.value * math.expm1(wanted))))
            size = abs(own.value) + math.copysign(move, wanted)
            if size == 0:
                return None
            offset = math.log(size / abs(own.value))
        low, high = own.range
        return offset if low <= self.values_at(offset)[own.name] <= high else None

    def words_for(self, offset: float) -> str:
        if self.is_whole:
            return f"{self.values_at(offset)[self.name]:g}"
        return f"{100 * math.expm1(offset):+.2g}%"


def perturbations_of(model: Model, factors: Mapping[str, str], output: str) -> list[Perturbation]:
    """`factors` names each rule's factor. A mechanism is its rules, so it needs at least one."""
    scale = {rule: parts.Parameter(factor, 1.0) for rule, factor in factors.items()}
    by_mechanism: dict[str, list[parts.Parameter]] = {name: [] for name in model.mechanisms}
    for name, rule in model.rules.items():
        if rule.mechanism:
            by_mechanism.setdefault(rule.mechanism, []).append(scale[name])
    of_start = set(model.all_needed(model.all_of(parts.Initial)))
    used = bearing_on(model, [output])
    return [
        *(Perturbation("mechanism", name, tuple(own)) for name, own in by_mechanism.items() if own),
        *(Perturbation("rule", name, (factor,)) for name, factor in scale.items()),
        *(
            Perturbation("parameter", name, (each,), name in of_start, _why_no_effect(each, used))
            for name, each in model.parameters.items()
        ),
    ]


def _why_no_effect(parameter: parts.Parameter, used: Collection[str]) -> str:
    if parameter.name not in used:
        return "no rate, start or output read uses it"
    return "its value is 0" if parameter.value == 0 else ""


def checked_kinds(kinds: str | Iterable[str] | None) -> list[str]:
    given = KINDS if kinds is None else [kinds] if isinstance(kinds, str) else list(kinds)
    for kind in given:
        if kind.removesuffix("s") not in KINDS:
            raise unknown_name("kind", kind, KINDS)
    if not given:
        raise InputError(f"Give at least one kind: {', '.join(KINDS)}.")
    return [kind for kind in KINDS if kind in given or f"{kind}s" in given]


def chosen(
    models: Sequence[Model],
    offers: Sequence[list[Perturbation]],
    kinds: list[str],
    names: list[str] | None,
) -> list[list[Perturbation]]:
    """Of what each variant of the models offers. A name has to be in one of them at least."""
    kept = [
        [each for each in own if each.kind in kinds and (names is None or each.name in names)]
        for own in offers
    ]
    found = {each.name for own in kept for each in own}
    what, where = " or ".join(kinds), " or ".join(each.label for each in models)
    for name in (each for each in names or () if each not in found):
        if other := next((each for own in offers for each in own if each.name == name), None):
            raise InputError(f"'{name}' is a {other.kind}, and not a {what}. Ask for that kind.")
        if model := next((each for each in models if name in each.mechanisms), None):
            raise _without_rules(model, name)
        known = [each.name for own in offers for each in own if each.kind in kinds]
        raise unknown_name(what if len(kinds) == 1 else "name", name, known, where)
    if names == []:
        raise InputError("Give at least one name, or leave out names for all.")
    share = len(kept) // len(models)
    for model in (m for i, m in enumerate(models) if not any(kept[i * share : (i + 1) * share])):
        rest = " of that name. Name one that it has" if names else ". Ask for another kind"
        raise InputError(f"{model.label} has no {what}{rest}.")
    return kept


def _without_rules(model: Model, mechanism: str) -> InputError:
    own = [name for name, each in model.components.items() if each.mechanism == mechanism]
    parameters = [name for name in model.all_needed(own) if name in model.parameters]
    way_out = f" Ask for its parameters: {', '.join(parameters)}." if parameters else ""
    return InputError(
        f"In {model.label} the mechanism '{mechanism}' has no rule to speed up.{way_out}"
    )
