"""The command line: a thin shell over the functions of `kaimodels`.

Only click is imported up front, so that help comes at once.
"""

import copy
import signal
import sys
import warnings
from typing import Any

import click

import kaimodels
from kaimodels.cli import measuring, reading
from kaimodels.cli.fitting import fit
from kaimodels.cli.process import collect_less_garbage
from kaimodels.cli.running import run
from kaimodels.errors import InputError, KaimodelsError, KaimodelsWarning, explaining_memory
from kaimodels.support.checkpoints import keeping_checkpoints
from kaimodels.support.files import protecting_inputs

_INTERRUPTED = 128 + signal.SIGINT


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            _refuse_dropped_options(command, rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        said: set[str] = set()

        def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in said:
                said.add(str(message))
                click.echo(f"Warning: {message}", err=True)

        try:
            with warnings.catch_warnings(), protecting_inputs(), explaining_memory():
                warnings.simplefilter("always", KaimodelsWarning)
                warnings.showwarning = show_once
                # Until the result is saved, too
                with keeping_checkpoints():
                    return super().invoke(ctx)
        except KaimodelsError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2)
        except BrokenPipeError:
            raise  # click ends quietly, as `| head` expects.
        except OSError as error:  # as from a full disk under standard output or temporary files
            click.echo(f"Error: {error}.", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)


def _refuse_dropped_options(command: click.Command, args: list[str]) -> None:
    """Of an option that takes one value, click keeps the last without a word."""
    copies = [copy.copy(each) for each in command.params]
    single = [e for e in copies if isinstance(e, click.Option) and not (e.multiple or e.is_flag)]
    for option in single:
        option.multiple = True
    keeping = click.Command(None, params=copies)
    try:
        given = keeping.make_parser(click.Context(keeping)).parse_args(list(args))[0]
    except click.UsageError:
        return  # The command's own parser says the same.
    for option in single:
        if len(values := list(dict.fromkeys(given.get(str(option.name), ())))) > 1:
            raise InputError(
                f"{max(option.opts, key=len)} takes one value, and is given "
                f"{' and '.join(map(repr, values))}. Run the command once for each."
            )


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(kaimodels.__version__, prog_name="kaimodels")
def commands() -> None:
    """Simulate, graph and compare rule-based models of the KaiABC clock, or your own.

    MODEL is a bundled name (see `list`), a PySB rule file or a .bngl file. It may end in edits,
    as in rust:kaiB_binding=instant,K_atp_adp=0.19 or paijmans:without=kaiB_binding.
    The edit label=WT names it in results.

    A rule file is Python and runs as code: use only files that you trust.
    """


for command in (run, *measuring.COMMANDS, fit, *reading.COMMANDS):
    commands.add_command(command)


def main() -> None:
    collect_less_garbage()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows gives a file or pipe a code page that lacks arrows and Greek letters.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    # On Windows click would turn a pattern of experiments, such as LD*, into names of files.
    commands(prog_name="kaimodels", windows_expand_args=False)
