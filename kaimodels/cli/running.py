"""The command `run`."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import kaimodels as km
from kaimodels.cli import options as shared
from kaimodels.cli.printing import deliver
from kaimodels.errors import InputError, number

if TYPE_CHECKING:
    import xarray as xr


def _fold_and_time(text: str) -> tuple[float, float]:
    fold, sign, time = text.partition("@")
    if not sign:
        raise InputError(f"Expected FOLD@TIME, not '{text}'.")
    return number("A dilution", fold), number("The time of a dilution", time)


@click.command()
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@click.option("--until", type=float, help="The time to stop at.  [default: 100]")
@click.option("--dt", type=float, help="The time between samples.")
@shared.parsed_option("--times", "T1,T2,...", shared.numbers, "When to sample, in place of --dt.")
@shared.axes
@click.option("--runs", type=int, help="Independent runs.")
@shared.timed_option("--pulse", "NAME=VALUE@START+DURATION", "Hold a parameter for a while.")
@shared.timed_option("--step", "NAME=VALUE@TIME", "Change a parameter from then on.")
@shared.timed_option("--day-night", "NAME=DAY/NIGHT@PERIOD", "Alternate a parameter.")
@shared.timed_option("--add", "SPECIES=AMOUNT@TIME", "Put in more molecules.")
@shared.timed_option("--set-amount", "SPECIES=AMOUNT@TIME", "Put an amount at a value.")
@shared.parsed_option(
    "--dilute", "FOLD@TIME", _fold_and_time, "Dilute all molecules; 2 halves them.", multiple=True
)
@shared.repeatable("--count", "RULE", "Report a rule's firings.")
@click.option("--sizes", is_flag=True, default=None, help="Report the complexes' sizes at the end.")
@click.option("--start", metavar="FILE.nc", help="Continue from a saved result.")
@shared.repeatable("--mix", "FILE.nc[=SHARE]", "Start from a mixture of results.")
@click.option("--actions", "follows", is_flag=True, help="Follow a .bngl file's own actions.")
@shared.together(shared.run_options, shared.result_file)
def run(
    models: tuple[str, ...], path: str | None, start: str | None, follows: bool, **options: Any
) -> None:
    """Simulate a model, or several along any axes."""
    if follows and (models[1:] or options["over"]):
        raise InputError("--actions follows one file, so leave out further models and --over.")
    if follows:
        _follow_actions(models[0], path, options | {"start": start})
        return
    takes = ("volume", "seed", "until", "dt", "after", "adp_phase")
    loaded = shared.load_models(models, options, takes)
    scripts = (action for each in loaded if each.script for action in each.script.actions)
    if any(re.match("simul|param|bifur", each) for each in scripts):
        click.echo("The file's own actions are not followed; --actions follows them.", err=True)
    actions = {"pulse": km.Pulse, "step": km.Step, "day_night": km.DayNight}
    # At one moment, what is added comes on top of what is diluted or set.
    actions |= {"dilute": km.Dilute, "set_amount": km.Set, "add": km.Add}
    protocol = [kind(*fields) for name, kind in actions.items() for fields in options.pop(name)]
    if "adp_phase" in options:
        protocol.append(km.Pulse(*options.pop("adp_phase")))
    after = options.pop("after", 0)
    if after > (options["until"] or after):
        raise InputError(f"tequ = {after:g} lies beyond the end of the run, {options['until']:g}.")

    def compute() -> xr.Dataset:
        saved = _starting_result(start, options.pop("mix"))
        given = loaded if loaded[1:] else loaded[0]
        result = km.simulate(given, protocol=protocol, start=saved, **shared.given(options))
        return result.sel(time=slice(after, None)) if after else result

    deliver(path, compute)


def _follow_actions(model: str, path: str | None, options: dict[str, Any]) -> None:
    from kaimodels.formats.bngl.reading import ActionsNotFollowed

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ActionsNotFollowed)
        (loaded,) = shared.load_models([model], options, ("seed",))
    chosen = {name: options.pop(name) for name in ("method", "seed")}
    given = [n for n, value in options.items() if value not in (None, (), []) and n != "jobs"]
    if given:
        listed = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        raise InputError(f"With --actions the file says how to run, so leave out {listed}.")
    deliver(path, lambda: km.run_actions(loaded, **chosen))


def _starting_result(start: str | None, mixed: list[str]) -> xr.Dataset | None:
    if not mixed:
        return None if start is None else km.load_result(start)
    if start or len(mixed) < 2:
        raise InputError("Give --start once, or else --mix for each of two or more results.")
    parts = [(each, "1") if Path(each).exists() else (*each.rsplit("=", 1), "1") for each in mixed]
    shares = [number(f"The share of {each[0]}", each[1]) for each in parts]
    return km.mix([km.load_result(each[0]) for each in parts], shares)
