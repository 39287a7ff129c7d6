"""Run-time checks of values against annotations, for stored data and for calls that failed."""

import functools
import inspect
import os
import reprlib
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, ValuesView
from itertools import islice
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

from kaimodels.errors import InputError, KaimodelsError, explaining_memory

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Class = TypeVar("_Class", bound=type)
Test = Callable[[Any], bool]

_PYSB_PARTS = ("Monomer", "Parameter", "Rule", "Observable", "Expression")
_STANDS_FOR: dict[Any, Any] = {float: Real, int: Integral, bool: Integral, Any: object}
_WORDS: dict[Any, str] = {
    float: "a number",
    int: "a whole number",
    bool: "True or False",
    str: "a string",
    NoneType: "None",
    os.PathLike: "a path",
    Callable: "a function",
}


@functools.cache
def type_test(annotation: Any, *, paths: bool = True) -> Test:
    """Whether a value is of this type. Without `paths`, nothing passes for the name of a file.

    Any collection but a string passes for any other, and an iterator is not looked into.
    """
    origin, inner = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Literal:
        return lambda value: isinstance(value, str | int) and value in inner
    if origin in (Union, UnionType):
        if not paths and any((get_origin(each) or each) is os.PathLike for each in inner):
            inner = tuple(each for each in inner if each is not str)
        choices = [type_test(each, paths=paths) for each in inner]
        return lambda value: any(test(value) for test in choices)
    kind = _STANDS_FOR.get(origin, origin)
    if not isinstance(kind, type):
        return lambda _: True
    if not (inner and issubclass(kind, Iterable) and _is_container(kind)):
        return lambda value: isinstance(value, kind)
    tests = [type_test(each, paths=paths) for each in inner if each is not ...]
    if issubclass(kind, Mapping):
        return lambda value: (
            isinstance(value, Mapping) and all(tests[0](k) and tests[1](value[k]) for k in value)
        )
    if kind is tuple and ... not in inner:
        return lambda value: (
            isinstance(value, tuple | list)
            and len(value) == len(tests)
            and all(test(each) for test, each in zip(tests, value, strict=True))
        )
    return lambda value: (
        (kind is Iterable and isinstance(value, Iterator))
        or (_is_list(value) and all(map(tests[0], value)))
    )


def described(annotation: Any) -> str:
    origin, inner = get_origin(annotation) or annotation, get_args(annotation)
    if origin in (Union, UnionType, Literal):
        words = [repr(each) if origin is Literal else described(each) for each in inner]
        *first, last = dict.fromkeys(words)
        return f"{', '.join(first)} or {last}" if first else last
    if origin in _WORDS:
        return _WORDS[origin]
    if inner and _is_container(origin):
        if issubclass(origin, Mapping):
            return f"a dict that gives for each name {described(inner[1])}"
        return f"a list (each item {described(inner[0])})"
    package = origin.__module__.partition(".")[0].replace("concurrent", "concurrent.futures")
    prefix = "" if package in ("kaimodels", "builtins") else f"{package}."
    name = prefix + origin.__name__
    return f"{'an' if name[0] in 'AEIOUx' else 'a'} {name}"


def shown(value: object) -> str:
    """A value in a few words."""
    if isinstance(value, str | bytes | Real | list | tuple | dict | set | None):
        return reprlib.repr(value)
    return described(type(value))


def type_errors(
    function: Callable[..., Any], arguments: Mapping[str, Any], *, paths: bool = True
) -> Iterator[str]:
    """A sentence for each of the bound `arguments` that is not of its annotated type."""
    function = inspect.unwrap(function)
    for name, parameter in inspect.signature(function).parameters.items():
        if name not in arguments or parameter.annotation is parameter.empty:
            continue
        annotation, given = _resolved(parameter.annotation, function.__module__), arguments[name]
        values = [(name, given)]
        if parameter.kind is parameter.VAR_KEYWORD:
            values = list(given.items())
        elif parameter.kind is parameter.VAR_POSITIONAL:
            values = [(f"each of the {name}", each) for each in given]
        for what, value in values:
            if not type_test(annotation, paths=paths)(value):
                yield f"{what} must be {described(annotation)}, not {shown(value)}."


class Named:
    """A part of a model, which can be given wherever its name can."""

    name: str


def plain(value: Any, annotation: Any = float) -> Any:
    """What a model or a result has handed out, as the name, number or list that it stands for."""
    if type(value) is dict:
        kind = Any if "Any" in str(annotation) else float
        return {plain(name, str): plain(each, kind) for name, each in value.items()}
    if _is_named(value):
        return value.name if annotation is Any or "str" in str(annotation) else value
    if type(value) in (list, tuple, set) or isinstance(value, ValuesView):
        first = islice(value, 100)
        if not any(_is_named(e) or type(e) is dict or hasattr(e, "dims") for e in first):
            return value
        items = [plain(e, float if hasattr(e, "dims") else annotation) for e in value]
        return tuple(items) if type(value) is tuple else items
    # By name, as this module is loaded before xarray is needed.
    is_array = type(value).__name__ == "DataArray"
    if not is_array or "DataArray" in str(annotation):
        return value
    if "name" in value.dims and value.dtype.kind == "f":
        return value  # values by name, as of a fit
    is_one = value.size == 1 and type_test(annotation)(value.item())
    return value.item() if is_one else value.values.ravel().tolist()


def _is_named(value: object) -> bool:
    """PySB's components are told by their class's name, as it is slow to load."""
    return isinstance(value, Named) or type(value).__name__ in _PYSB_PARTS


def taking_plain_values(function: _Function) -> _Function:
    hints = {name: each.annotation for name, each in inspect.signature(function).parameters.items()}

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        annotations = [*hints.values(), *[float] * len(arguments)]
        named = {name: plain(v, hints.get(name, float)) for name, v in keywords.items()}
        return function(*map(plain, arguments, annotations), **named)

    return cast(_Function, call)


def explaining_types(function: _Function) -> _Function:
    """If a call fails and an argument has the wrong type, raise an `InputError` that says so.

    Calls that work are not checked, except for text in place of a flag, since "no" is true.
    """
    typed = inspect.signature(function)
    flags = [name for name, each in typed.parameters.items() if each.annotation in (bool, "bool")]

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        texts = {n: keywords[n] for n in flags if isinstance(keywords.get(n), str | bytes)}
        if texts:
            raise InputError(f"In {function.__name__}, {next(type_errors(function, texts))}")
        try:
            with explaining_memory():
                return function(*arguments, **keywords)
        except KaimodelsError:
            raise
        except Exception as error:
            try:
                bound = typed.bind(*arguments, **keywords).arguments
            except TypeError:
                bound = {}
            if misfit := next(type_errors(function, bound), None):
                raise InputError(f"In {function.__name__}, {misfit}") from error
            raise

    vars(call)["__signature__"] = _BriefSignature(
        list(typed.parameters.values()), return_annotation=typed.return_annotation
    )
    return cast(_Function, call)


class _BriefSignature(inspect.Signature):
    """Keeps its annotations, but prints without them: spelled out, they fill a page of `help`."""

    def _bare(self) -> Any:
        return inspect.Signature([p.replace(annotation=p.empty) for p in self.parameters.values()])

    def __str__(self) -> str:
        return str(self._bare())

    def format(self, **layout: Any) -> str:
        return str(self._bare().format(**layout))


def with_explaining_methods(owner: _Class) -> _Class:
    """`explaining_types`, for every public method that a class defines."""
    for name, method in list(vars(owner).items()):
        if inspect.isfunction(method) and not name.startswith("_"):
            setattr(owner, name, explaining_types(method))
    return owner


def _is_container(kind: type) -> bool:
    return kind.__module__ in ("builtins", "collections.abc")


def _is_list(value: Any) -> bool:
    is_other = isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) != 1
    return isinstance(value, Collection) and not is_other


def _resolved(annotation: Any, module: str) -> Any:
    """Evaluate an annotation that `from __future__ import annotations` left as text."""
    if not isinstance(annotation, str):
        return annotation
    try:
        return eval(annotation, vars(sys.modules[module]))
    except NameError:
        return Any
