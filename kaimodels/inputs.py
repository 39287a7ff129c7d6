"""What a command reads and what it will write, so that no output replaces an input.

Readers and writers report here, in either order. Saved results are no such inputs, since a run may
be continued in place. Outside a command nothing is kept: Python writes where it is told to.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from kaimodels.errors import InputError


@dataclass
class _Files:
    """By device and inode, which sees through links and other spellings of a path."""

    read: dict[tuple[int, int], Path] = field(default_factory=dict)
    written: dict[tuple[int, int], Path] = field(default_factory=dict)


_COMMAND: ContextVar[_Files | None] = ContextVar("files of the command", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    token = _COMMAND.set(_Files())
    try:
        yield
    finally:
        _COMMAND.reset(token)


def note_input(path: Path) -> None:
    if (files := _COMMAND.get()) and (key := _identity(path)):
        files.read[key] = path
        if key in files.written:
            raise _clash(files.written[key], path)


def note_output(path: Path) -> None:
    """Of a file that is yet to be written."""
    if (files := _COMMAND.get()) and (key := _identity(path)):
        files.written[key] = path
        if key in files.read:
            raise _clash(path, files.read[key])


def allow_replacing(path: Path) -> None:
    """Of an input that the command is meant to renew."""
    if (files := _COMMAND.get()) and (key := _identity(path)):
        files.read.pop(key, None)


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _clash(output: Path, source: Path) -> InputError:
    which = "an input" if output == source else f"the input {source}"
    return InputError(f"Cannot write {output}: it is {which} of this command. Give another -o.")
