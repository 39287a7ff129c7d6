"""Models as JSON, for stored results and for pickling. Reading it back runs no code.

The names of these classes and their fields are part of the stored format: a new field needs a
default, and a renamed one a migration.
"""

import json
import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from kaimodels.errors import InputError, KaimodelsError
from kaimodels.model import components, formulas, patterns
from kaimodels.model.plain import PlainModel
from kaimodels.model.validity import NAME
from simulators import unevaluated
from simulators.functions import FUNCTIONS

_CLASSES = {
    name: each
    for module in (components, patterns)
    for name, each in vars(module).items()
    if isinstance(each, type) and is_dataclass(each)
}
_CONSTANTS = {
    str(each): each
    for each in (sympy.true, sympy.false, sympy.pi, sympy.E, sympy.oo, -sympy.oo, sympy.nan)
} | {"time": formulas.TIME, "zoo": sympy.zoo}
# A model can hold more of sympy's functions than the engines run, in a formula that no run needs.
_OPERATIONS = {
    name: each
    for name, each in vars(sympy).items()
    if isinstance(each, type)
    and issubclass(each, sympy.Basic)
    and (
        each.__module__.startswith(("sympy.functions.", "sympy.logic.", "sympy.core.relational"))
        or name in ("Add", "Mul", "Pow", "UnevaluatedExpr")
    )
} | {**unevaluated.KINDS, "Sealed": unevaluated.Sealed}
_OPERATIONS |= {name: each.kind for name, each in FUNCTIONS.items()}
# sympy works out powers and factorials of whole numbers exactly, however long that takes.
_LARGEST_EXACT_ARGUMENT = 10_000
_MOST_BITS = 4096
_dumps = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def to_json(value: Any, *, with_origins: bool = False) -> str:
    """Origins are left out by default, so that moving a line of a rule file changes nothing."""
    is_call = isinstance(value, dict) and not with_origins
    if is_call and isinstance(model := value.get("model"), PlainModel):
        # To write out the model anew would take longer than a short run.
        rest = to_json({name: each for name, each in value.items() if name != "model"})
        own = f"{_structure_text(model.structure)},{_dumps(_beside_structure(model))[1:]}"
        return f'{{"model":{own}{"," if len(value) > 1 else ""}{rest[1:]}'
    return _dumps(_encode(value, with_origins))


def from_json(text: str, further_classes: Iterable[type] = ()) -> Any:
    """Lists come back as tuples."""
    return _decode(json.loads(text), _CLASSES | {each.__name__: each for each in further_classes})


@lru_cache(maxsize=32)
def _structure_text(model: PlainModel) -> str:
    """Up to its changes."""
    return _dumps(_encoded_structure(model))[:-1]


@lru_cache(maxsize=32)
def _encoded_structure(model: PlainModel) -> dict[str, Any]:
    """Every result records its model, and most differ from the last only in values."""
    given = {each.name: getattr(model, each.name) for each in fields(model)}
    del given["changes"], given["alias"]
    return {"$": type(model).__name__, **_encode(given, False)}


def _beside_structure(model: PlainModel) -> dict[str, Any]:
    return {"changes": _encode(model.changes, False)} | (
        {"alias": model.alias} if model.alias else {}
    )


def _encode(value: Any, with_origins: bool) -> Any:
    if value is None or isinstance(value, (str, bool)):
        return value
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        return value
    if type(value) is tuple:
        return [_encode(each, with_origins) for each in value]
    if is_dataclass(value) and (with_origins or not isinstance(value, PlainModel)):
        names = _field_names(value.__class__, with_origins)
        given = {name: _encode(getattr(value, name), with_origins) for name in names}
        return {"$": type(value).__name__, **given}
    if isinstance(value, sympy.Basic):
        return {"$": "formula", "tree": _tree(value)}
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else {"$": "float", "text": str(float(value))}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, PlainModel):
        return _encoded_structure(value.structure) | _beside_structure(value)
    if isinstance(value, Mapping):
        return {key: _encode(each, with_origins) for key, each in value.items()}
    return [_encode(each, with_origins) for each in value]


@lru_cache
def _field_names(kind: type, with_origins: bool) -> list[str]:
    return [each.name for each in fields(kind) if each.compare or with_origins]


def _decode(value: Any, classes: Mapping[str, type]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(each, classes) for each in value)
    if not isinstance(value, dict):
        return value
    kind = value.pop("$", None)
    if kind == "formula":
        return _formula(value["tree"])
    if kind == "float":
        return float(value["text"])
    decoded = {key: _decode(each, classes) for key, each in value.items()}
    return classes[kind](**decoded) if kind else decoded


def _tree(formula: Any) -> Any:
    if formula.is_Float:
        return float(formula)
    if formula.is_Rational:
        return ["Rational", int(formula.p), int(formula.q)]
    if formula.is_Symbol and formula != formulas.TIME:
        return formula.name
    if isinstance(formula, AppliedUndef):
        return ["local", formula.name, formula.args[0].name]
    if isinstance(formula, unevaluated.Sealed):
        return ["Sealed", _tree(formula.body)]
    if not formula.args:
        return ["constant", str(formula)]
    return [type(formula).__name__, *map(_tree, formula.args)]


def _formula(tree: Any) -> Any:
    match tree:
        case float():
            return sympy.Float(tree)
        case str() if NAME.fullmatch(tree):
            return formulas.symbol(tree)
        case ["Rational", int(numerator), int(denominator)]:
            return sympy.Rational(numerator, denominator)
        case ["local", str(name), str(tag)] if NAME.fullmatch(name) and NAME.fullmatch(tag):
            return formulas.local(name, tag)
        case ["constant", name]:
            return _CONSTANTS[name]
        case [str(name), *arguments] if name in _OPERATIONS:
            return _applied(_OPERATIONS[name], list(map(_formula, arguments)))
    raise ValueError(f"{reprlib.repr(tree)} is not a formula")


def _applied(operation: type, arguments: list[Any]) -> Any:
    is_power = operation is sympy.Pow
    if is_power or any(each in operation.__module__ for each in ("combinatorial", "special")):
        exact = [each for each in arguments[is_power:] if each.is_Rational]
        if any(abs(each) > _LARGEST_EXACT_ARGUMENT for each in exact):
            raise ValueError(f"a formula has a {operation.__name__} that is too large")
    result = operation(*arguments)
    for each in (result, *result.args):
        if each.is_Rational and max(abs(each.p), each.q).bit_length() > _MOST_BITS:
            raise ValueError("a formula has a number that is too large")
    return result


@contextmanager
def reading_stored(what: str, way_out: str = "") -> Iterator[None]:
    """Whatever goes wrong in taking stored content apart becomes one message."""
    try:
        yield
    except KaimodelsError:
        raise
    except Exception as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        message = f"{what} is damaged or was altered: {str(cause)[:200]}. {way_out}"
        raise InputError(message.strip()) from error
