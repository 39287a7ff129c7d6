"""Options that several commands share, and how their text is read."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import click

import kaimodels as km
from kaimodels.cli.process import load_xarray_without_dask
from kaimodels.errors import InputError, at_most, number, warn
from kaimodels.formats.parameters.kmc import SETTINGS

if TYPE_CHECKING:
    from concurrent.futures import Executor

Options = dict[str, Any]
_CONNECT_SECONDS = 10
_MOST_NUMBERS = 1_000_000


def together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def repeatable(name: str, metavar: str, help: str) -> Callable[[Any], Any]:
    return click.option(name, multiple=True, metavar=metavar, help=help)


def parsed_option(
    name: str, metavar: str, parse: Callable[[str], Any], help: str, **settings: Any
) -> Callable[[Any], Any]:
    """An option whose text, or each of whose texts, `parse` reads."""

    def callback(_context: click.Context, _option: click.Parameter, given: Any) -> Any:
        if isinstance(given, tuple):
            return [parse(each) for each in given]
        return None if given is None else parse(given)

    return click.option(name, metavar=metavar, callback=callback, help=help, **settings)


def assignment(text: str) -> tuple[str, str]:
    name, sign, value = (part.strip() for part in text.partition("="))
    if not (name and sign and value):
        raise InputError(f"Expected NAME=VALUE, not '{text}'.")
    return name, value


def named_number(text: str) -> dict[str, float]:
    name, value = assignment(text)
    return {name: number(name, value)}


def numbers(text: str, what: str = "Each value") -> list[float]:
    """Each item of the list is a number, or a range."""
    items = (each.strip() for each in text.split(","))
    values = (n for each in items for n in (_range(each) if ":" in each else [number(what, each)]))
    return at_most(_MOST_NUMBERS, "numbers in a list", values)


def _range(text: str) -> list[float]:
    from kaimodels.simulation.axes import check_points

    parts = [each.strip() for each in text.split(":")]
    is_log = parts[3:] == ["log"]
    if len(parts) != 3 + is_log or not re.fullmatch("[0-9]{1,18}", parts[2]) or int(parts[2]) < 2:
        raise InputError(
            f"Expected a range FIRST:LAST:COUNT or FIRST:LAST:COUNT:log, not '{text}'. COUNT is "
            "the number of values, at least 2, and not their step."
        )
    first, last = (number(f"Each end of the range '{text}'", each) for each in parts[:2])
    if is_log and not (min(first, last) > 0 or max(first, last) < 0):
        raise InputError(
            f"The logarithmic range '{text}' cannot reach zero. List it apart: 0,0.01:1:9:log."
        )
    check_points(count := int(parts[2]), f"the range {text}")
    if is_log:
        inner = (first * (last / first) ** (i / (count - 1)) for i in range(1, count - 1))
        return [first, *(float(f"{each:.12g}") for each in inner), last]
    # In decimals, so that 0.3 and 0 come out as they would be typed.
    start, step = Decimal(str(first)), (Decimal(str(last)) - Decimal(str(first))) / (count - 1)
    inner = (float(round(start + i * step, 12 - step.adjusted())) for i in range(1, count - 1))
    return [first, *inner, last]


def one_or_more(text: str, what: str = "Each value") -> float | list[float]:
    """A single value adds no dimension to the result."""
    values = numbers(text, what)
    return values if values[1:] else values[0]


def named_numbers(text: str) -> tuple[str, float | list[float]]:
    name, values = assignment(text)
    return name, one_or_more(values, name)


def durations(text: str) -> float | list[float]:
    items = [each.strip() for each in text.split(",")]
    ends = [math.inf] if "inf" in items else []
    values = [n for each in items if each != "inf" for n in numbers(each, "A duration")] + ends
    return values if values[1:] else values[0]


def timed(text: str, form: str) -> tuple[Any, ...]:
    """The name and the numbers of text in a form such as NAME=VALUE@START+DURATION."""
    field = r"((?:[^@+/]|(?<=[eE])\+)+)"
    with_name = re.escape(form).replace("NAME", "(.+)", 1).replace("SPECIES", "(.+)", 1)
    if not (found := re.fullmatch(re.sub(r"[A-Z]+", lambda _: field, with_name), text)):
        raise InputError(f"Expected {form}, not '{text}'.")
    name, *fields = found.groups()
    return name.strip(), *(number(f"Each number in '{text}'", each) for each in fields)


def timed_option(name: str, form: str, help: str) -> Callable[[Any], Any]:
    return parsed_option(name, form, lambda text: timed(text, form), help, multiple=True)


def output_file(help: str) -> Callable[[Any], Any]:
    return click.option("-o", "--output", "path", metavar="FILE", help=help)


def output_folder(default: str, help: str) -> Callable[[Any], Any]:
    return click.option(
        "-o", "--output", "folder", metavar="DIR", default=default, show_default=True, help=help
    )


variant = together(
    parsed_option("--set", "NAME=VALUE", named_number, "Change a parameter.", multiple=True),
    repeatable("--params", "FILE", "Parameters from a .toml, .json, .csv or .par file."),
    parsed_option(
        "--swap",
        "MECHANISM=ALTERNATIVE",
        assignment,
        "Use a declared alternative, one from FILE.py[:NAME], or the mechanism of a MODEL.",
        multiple=True,
    ),
    repeatable("--without", "MECHANISM", "Leave a mechanism out."),
)
volume = click.option("--volume", type=float, help="In µm³; amounts are then µM.")
seed = click.option("--seed", type=int, help="Drawn and recorded if not given.")


def _prepare_for(_context: click.Context, _option: click.Parameter, scheduler: Any) -> Any:
    if not scheduler:
        load_xarray_without_dask()
    return scheduler


workers = together(
    click.option("--jobs", type=int, help="Threads to use; by default, all cores."),
    click.option(
        "--scheduler", metavar="ADDRESS", callback=_prepare_for, help="Run on this Dask scheduler."
    ),
)
run_options = together(
    variant,
    click.option("--method", metavar="ode|ssa|agents", help="By default, the model's own."),
    volume,
    seed,
    click.option("--rtol", type=float, help="For ODEs.  [default: 1e-8]"),
    click.option("--atol", type=float, help="For ODEs.  [default: each species has its own]"),
    workers,
)
"""Those of `run` and of every measurement."""
read = click.option(
    "--read", "output", metavar="NAME", help="The output or observable that shows the rhythm."
)
result_file = output_file("A .csv, .nc, .png, .svg or .pdf file, or a folder for all.")
pulse = together(
    parsed_option(
        "--to",
        "NAME=VALUES",
        named_numbers,
        "The pulse; several act at once.  [default: atp_fraction=0.4]",
        multiple=True,
    ),
    parsed_option(
        "--duration", "D1,D2,...", durations, "Of the pulse; inf is a step.  [default: 6]"
    ),
    parsed_option("--onsets", "T1,T2,...", numbers, "Times after a trough."),
    click.option("--runs", type=int, help="Of a stochastic model, at each onset."),
)
cycles = click.option("--cycles", type=int, help="Of a stochastic model.  [default: 50]")
axes = together(
    parsed_option(
        "--over",
        "NAME=VALUES",
        assignment,
        "An axis; several are combined. A parameter or `volume` takes V1,V2,... or "
        "FIRST:LAST:COUNT, or that with :log. A mechanism takes its alternatives, default, none "
        "or all.",
        multiple=True,
    ),
    click.option("--parameter-sets", metavar="TABLE", help="An axis of its rows of values."),
)


def _read_axes(models: Sequence[km.Model], options: Options) -> None:
    """From text to values, which depend on what each name is in the models."""
    from kaimodels.simulation.axes import MECHANISM, kind_of

    axes: dict[str, Any] = {}
    for name, text in once("--over", options["over"]).items():
        items = [each.strip() for each in text.split(",")]
        is_choice = kind_of(models, name, items if items[0][:1].isalpha() else 0) == MECHANISM
        axes[name] = items if is_choice else numbers(text, name)
    options["over"] = axes or None
    if table := options["parameter_sets"]:
        from kaimodels.formats.parameters.tables import read_sets

        options["parameter_sets"] = read_sets(table)


def load_models(
    specs: Iterable[str], options: Options, takes: Collection[str] = (), own_edits_win: bool = False
) -> list[km.Model]:
    """Apply and remove the variant options, and read any axes.

    Settings from a parameter file fill in those options named in `takes` that were not given.
    The options override the edits in a model's name, with a warning, unless `own_edits_win`.
    """
    from kaimodels.loading.sources import edits_in, load_given

    swaps, left_out = once("--swap", options.pop("swap")), options.pop("without")
    values = once("--set", (item for each in options.pop("set") for item in each.items()))
    if both := swaps.keys() & set(left_out):
        raise InputError(f"The mechanism {min(both)} cannot be both swapped and left out.")
    takes = [name for name in takes if name not in dict(options.get("over", ()))]
    files = [km.read_parameters(path) for path in options.pop("params")]
    for file in reversed(files):
        if unused := [name for name in file.settings if name not in takes]:
            keys = ", ".join(key for key, name in SETTINGS.items() if name in unused)
            warn(f"{file.path}: this command does not use {keys}.")
        options |= {n: v for n, v in file.settings.items() if n in takes and options.get(n) is None}
    models, known = [], {name: n for file in files for name, n in file.values.items()} | values
    sources: list[tuple[str, Mapping[str, Any]]] = [("--swap", swaps)]
    sources += [(f"--params {file.path}", {**file.mechanisms, **file.values}) for file in files]
    sources += [("--without", dict.fromkeys(left_out)), ("--set", values)]
    for spec in specs:
        kept = edits_in(spec) if own_edits_win else {}
        model = load_given(spec, known).swap(**_except(swaps, kept))
        for file in files:
            choices, numbers = _except(file.mechanisms, kept), _except(file.values, kept)
            model = replace(file, mechanisms=choices, values=numbers).apply(model)
        model = model.without(*(name for name in left_out if name not in kept))
        models.append(model.with_parameters(_except(values, kept)))
        if not own_edits_win:
            _mention_overridden(spec, edits_in(spec), sources)
    if "over" in options:
        _read_axes(models, options)
    return models


def _except(given: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name not in names}


def _mention_overridden(
    spec: str, edits: Mapping[str, str | None], sources: Iterable[tuple[str, Mapping[str, Any]]]
) -> None:
    last = {name: (option, value) for option, given in sources for name, value in given.items()}
    for name, own in edits.items():
        option, value = last.get(name, ("", own))
        if value != (number(name, own) if own and isinstance(value, float | int) else own):
            now = f"is {value}" if value is not None else "is left out"
            warn(f"{option} overrides the edit in {spec}: {name} {now}.")


def given(options: Options) -> Options:
    """The options that were given, as keyword arguments; a scheduler becomes its executor."""
    if address := options.pop("scheduler", None):
        options["executor"] = _dask_executor(address)
    return {name: value for name, value in options.items() if value is not None}


def once(option: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name, value in pairs:
        if result.setdefault(name, value) != value:
            raise InputError(f"{option} gives {name} as both {result[name]} and {value}.")
    return result


def _dask_executor(address: str) -> Executor:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler takes the dask extra: pip install 'kaimodels[dask]', "
            "or pip install 'dask[distributed]'."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from None
    click.get_current_context().call_on_close(client.close)
    if not client.nthreads():
        warn(f"Waiting for a worker; start one with `dask worker {address}`.")
    executor: Executor = client.get_executor(pure=False)
    return executor
