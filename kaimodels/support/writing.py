"""Writing results: whole or not at all, and to another place if theirs will not take them."""

import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from kaimodels.errors import WriteError
from kaimodels.support.files import PathLike, as_path, atomic, note_output, reporting

Content = bytes | memoryview | Callable[[BinaryIO], object]
"""A function streams what is too large to hold, and may be called more than once."""

_GATHERED: ContextVar[dict[Path, Content] | None] = ContextVar("files of a folder", default=None)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """With a mark in place of each character that XML forbids, even when it is escaped."""
    return _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", text)


def write_text(path: PathLike, text: str) -> None:
    write_file(path, text.encode(errors="replace"))


def write_file(path: PathLike, content: Content) -> None:
    """If that fails, the `WriteError` names a copy that was saved in its place."""
    note_output(target := as_path(path))
    if (gathered := _GATHERED.get()) is None:
        _write({target: content}, target)
    else:
        gathered[target] = content


@contextmanager
def writing_folder(folder: Path) -> Iterator[None]:
    """The files written within it are written together at its end, or else rescued together."""
    if _GATHERED.get() is not None:
        yield
        return
    files: dict[Path, Content] = {}
    token = _GATHERED.set(files)
    try:
        yield
    finally:  # The tables are worth having even if a picture fails.
        _GATHERED.reset(token)
        if files:
            _write(files, folder)


def _write(files: Mapping[Path, Content], target: Path) -> None:
    """`target` is the one file, or the folder of all. None is replaced until all are complete."""
    missing = list(itertools.filterfalse(os.path.lexists, (target, *target.parents)))
    try:
        if target not in files:
            with reporting(target):
                target.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            for path, content in files.items():
                _put(stack.enter_context(atomic(path)), content)
    except WriteError as error:
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()
        if copy := _rescue(files, target):
            raise WriteError(f"{error} The result was saved as {copy} instead.") from error
        raise WriteError(f"{error} Nor could a copy be saved elsewhere.") from error


def _put(path: Path, content: Content) -> None:
    with path.open("wb") as file:
        if callable(content):
            content(file)
        else:
            file.write(content)


def _rescue(files: Mapping[Path, Content], target: Path) -> Path | None:
    """Beside the target; or else at home, which outlasts a cluster's temporary folders."""

    def beside() -> Path:
        return next(filter(os.path.isdir, Path(os.path.abspath(target)).parents), target)  # noqa: PTH100

    is_file = target in files
    for place in (beside, Path.home, tempfile.gettempdir):
        # Python raises RuntimeError where there is no home.
        with suppress(OSError, RuntimeError), ExitStack() as undo:
            copy = _claim(Path(place()), target, is_file=is_file)
            undo.callback(os.remove if is_file else shutil.rmtree, copy)
            for path, content in files.items():
                _put(copy if is_file else copy / path.name, content)
            undo.pop_all()
            return copy
    return None


def _claim(place: Path, target: Path, *, is_file: bool) -> Path:
    """A new, empty file or folder. Making it is the test, so that two processes never share one."""
    stem, suffix = (target.stem, target.suffix) if is_file else (target.name, "")
    numbers = itertools.count(1)
    while True:
        # The target's name may have failed by its length.
        copy = place / f"{stem[:50] or 'result'}-rescued-{next(numbers)}{suffix}"
        with suppress(FileExistsError):
            (copy.touch if is_file else copy.mkdir)(exist_ok=False)
            return copy
