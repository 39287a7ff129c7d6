"""The command line: a thin shell over the functions of `kaimodels`.

Only click is imported up front, so that help comes at once.
"""

import signal
import sys
import warnings
from typing import Any

import click

import kaimodels
from kaimodels.cli import measuring, reading
from kaimodels.errors import KaimodelsError, KaimodelsWarning

_INTERRUPTED = 128 + signal.SIGINT


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        said: set[str] = set()

        def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in said:
                said.add(str(message))
                click.echo(f"Warning: {message}", err=True)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", KaimodelsWarning)
                warnings.showwarning = show_once
                return super().invoke(ctx)
        except KaimodelsError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(kaimodels.__version__, prog_name="kaimodels")
def commands() -> None:
    """Simulate, graph and compare rule-based models of the KaiABC clock, or your own.

    MODEL is a bundled name (see `list`), a PySB rule file or a .bngl file. It may end in edits,
    as in rust:kaiB_binding=instant,K_atp_adp=0.19 or paijmans:without=kaiB_binding.

    A rule file is Python and runs as code: use only files that you trust.
    """


for command in (*measuring.COMMANDS, *reading.COMMANDS):
    commands.add_command(command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    commands(prog_name="kaimodels")
