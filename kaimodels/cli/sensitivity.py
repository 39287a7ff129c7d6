"""The command `sensitivity`."""

from typing import Any

import click

import kaimodels as km
from kaimodels.cli import options as shared
from kaimodels.cli.measuring import deliver


def _listed(_context: click.Context, _option: click.Parameter, given: Any) -> list[str] | None:
    return [part.strip() for text in given for part in text.split(",")] or None


@click.command()
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@click.option(
    "--kind",
    "kinds",
    multiple=True,
    metavar="KIND,...",
    callback=_listed,
    help="Any of parameter, rule and mechanism.  [default: all]",
)
@click.option(
    "--name", "names", multiple=True, metavar="NAME,...", callback=_listed, help="Only these."
)
@click.option(
    "--cycles", type=int, help="Of each stochastic run.  [default: 50; 150 for a mechanism]"
)
@shared.together(shared.read, shared.run_options, shared.result_file)
def sensitivity(models: tuple[str, ...], path: str | None, **options: Any) -> None:
    """Rank what sets the period and the amplitude.

    Gives d ln(measure) / d ln(value) for each parameter, rule and mechanism. A rule's value is a
    factor on its rates, and a mechanism's is one on all its rules.
    """
    loaded = shared.load_models(models, options, ("volume", "seed"))
    deliver(path, lambda: km.sensitivity(loaded, **shared.given(options)))
