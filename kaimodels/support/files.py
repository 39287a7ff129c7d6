"""Reading text in any common encoding, checking outputs, and replacing files atomically."""

import codecs
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from kaimodels.errors import InputError, WriteError

PathLike = str | os.PathLike[str]


def read_text(path: PathLike) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark; otherwise Windows-1252."""
    note_input(as_path(path))
    try:
        content = as_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def output_file(path: PathLike, suffixes: Collection[str] = ()) -> Path:
    """Refuse a name of no known format. For a result in hand, which a failed write rescues."""
    target = as_path(path)
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {target}: its name must end in {', '.join(suffixes)}.")
    return target


def check_output_file(path: PathLike, suffixes: Collection[str] = ()) -> Path:
    """Refuse, before any work is done, a file that could not be written or has no known format."""
    target = output_file(path, suffixes)
    with reporting(target):
        _check_place(target)
        _probe(target.parent)
    note_output(target)
    return target


def check_output_folder(path: PathLike, holds: Iterable[str] = ()) -> Path:
    """Refuse, before any work is done, a folder that could not be made or written to.

    `holds` names the files that it will get.
    """
    target = as_path(path)
    with reporting(target):
        nearest = next(folder for folder in (target, *target.parents) if folder.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {target}: {nearest} is a file, not a folder.")
        _probe(nearest)
    for name in holds:
        note_output(target / name)
    return target


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces `path` once it is complete."""
    note_output(named := as_path(path))
    with reporting(named):
        _check_place(named)
        target = named.resolve()
        if target.is_file():
            # Windows will not replace a file that a spreadsheet holds open. Find that out first.
            target.open("ab").close()
        scratch = _scratch_name(target.parent, target.suffix)
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            if os.path.lexists(scratch):
                scratch.unlink()


def as_path(path: PathLike) -> Path:
    try:
        is_valid = b"\0" not in os.fsencode(Path(path))
    except UnicodeError:
        is_valid = False
    if not is_valid:
        raise InputError(f"{os.fspath(path)!r} holds a character that no file's name can have.")
    return Path(path)


def _scratch_name(folder: Path, suffix: str = "") -> Path:
    return folder / f".kaimodels-{secrets.token_hex(6)}{suffix}"


def _check_place(target: Path) -> None:
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "a device or a pipe"
        raise WriteError(f"Cannot write {target}: it is {kind}.")
    if not target.parent.is_dir():
        raise WriteError(f"Cannot write {target}: there is no folder {target.parent}.")
    if target.exists() and not os.access(target, os.W_OK):
        raise WriteError(f"Cannot write {target}: it is read-only.")


def _probe(folder: Path) -> None:
    scratch = _scratch_name(folder)
    scratch.touch()
    scratch.unlink()


@contextmanager
def reporting(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(f"Cannot write {target}: {error.strerror or error}.") from error


@dataclass
class _Files:
    """By device and inode, which sees through links and other spellings of a path."""

    read: dict[tuple[int, int], Path] = field(default_factory=dict)
    written: dict[tuple[int, int], Path] = field(default_factory=dict)


_COMMAND: ContextVar[_Files | None] = ContextVar("files of the command", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within it no output may replace an input, whichever of the two is noted first.

    Saved results do not count as inputs, since a run may be continued in place. Only the command
    line uses this: a Python call writes where it is told to.
    """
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
    """Record a file that is about to be written."""
    if (files := _COMMAND.get()) and (key := _identity(path)):
        files.written[key] = path
        if key in files.read:
            raise _clash(path, files.read[key])


def allow_replacing(path: Path) -> None:
    """Exempt an input that the command is meant to update."""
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
