"""The file in which one call keeps its finished work. Whatever befalls it only costs time.

SQLite keeps a write whole or not at all, and locks the file for as long as its process lives. So
two equal calls at once, as for replicates with no seed, never share one.
"""

import os
import pickle
import secrets
import sys
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

QUIET_SECONDS = 1.0
"""A call writes nothing before this, so a short one pays nothing."""
_KEPT_SECONDS = 30 * 24 * 3600
_SEED, _SUFFIX = "seed", ".checkpoint"
_SET_UP = """
PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF;
BEGIN EXCLUSIVE;
CREATE TABLE IF NOT EXISTS work (key TEXT, checksum INTEGER, value BLOB);
CREATE INDEX IF NOT EXISTS keys ON work (key);
COMMIT;
"""


class Journal:
    """Values under keys, for several threads. `recipe` gives a digest of all that decides them.

    It takes over the file, and the seed, of an equal call that was stopped.
    """

    def __init__(self, folder: Path, name: str, recipe: Callable[[], str], seed: int) -> None:
        self.seed, self.is_resumed, self.is_closed = seed, False, False
        self._folder, self._name, self._recipe = folder, name, cache(recipe)
        self._begun, self._lock = time.monotonic(), threading.RLock()
        self._database: Any = None
        with suppress(OSError, ImportError):
            self._resume()

    def load(self, key: str) -> list[Any]:
        with self._lock, suppress(Exception):
            if self.is_resumed and not self.is_closed:
                return self._read(key)
        return []

    def save(self, key: str, value: object, *, replaces: bool) -> None:
        """If it `replaces`, all keys that begin with this one are dropped."""
        if not self._database and time.monotonic() < self._begun + QUIET_SECONDS:
            return
        with self._lock:
            if self.is_closed:
                return
            try:
                if not self._database:
                    self._create()
                self._write(key, value, replaces)
            except Exception as error:
                self.close()
                _say(
                    f"No checkpoint can be written in {self._folder} ({error}). "
                    f"The {self._name} goes on, but what it does from here cannot be resumed."
                )

    def close(self, *, remove: bool = False) -> None:
        with self._lock, suppress(Exception):
            self.is_closed = True
            if self._database:
                self._database.close()
                if remove:
                    _remove(self._path)

    def _resume(self) -> None:
        names = [each.name for each in self._folder.iterdir()]
        # The recipe takes a moment, so it waits until there is a file that could match.
        if not any(each.startswith(f"{self._name}-") for each in names):
            return
        import sqlite3

        _check_private(self._folder)
        for name in sorted(n for n in names if n.startswith(self._stem) and n.endswith(_SUFFIX)):
            try:
                self._open(self._folder / name)
                (self.seed,) = self._read(_SEED)
            except Exception as error:
                if self._database:
                    self._database = self._database.close()
                if getattr(error, "sqlite_errorcode", None) != sqlite3.SQLITE_BUSY:
                    _remove(self._path)
            else:
                self.is_resumed = True
                _say(
                    f"Resuming the {self._name} that was stopped, with its seed {self.seed}. "
                    f"To start afresh, delete {self._path}."
                )
                return

    def _create(self) -> None:
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        _check_private(self._folder)
        for path in self._folder.glob(f"*{_SUFFIX}*"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    path.unlink()
        self._open(self._folder / f"{self._stem}{secrets.token_hex(4)}{_SUFFIX}")
        self._write(_SEED, self.seed, replaces=False)

    @property
    def _stem(self) -> str:
        return f"{self._name}-{self._recipe()[:32]}-"

    def _open(self, path: Path) -> None:
        import sqlite3

        self._path = path
        self._database = sqlite3.connect(path, timeout=0, check_same_thread=False)
        self._database.executescript(_SET_UP)

    def _read(self, key: str) -> list[Any]:
        rows = self._database.execute("SELECT checksum, value FROM work WHERE key = ?", [key])
        return [pickle.loads(data) for known, data in rows if known == self._checksum(key, data)]

    def _write(self, key: str, value: object, replaces: bool) -> None:
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with self._database as database:
            if replaces:
                database.execute("DELETE FROM work WHERE key >= ? AND key < ?", [key, f"{key}~"])
            row = key, self._checksum(key, data), data
            database.execute("INSERT INTO work VALUES (?, ?, ?)", row)

    def _checksum(self, key: str, data: bytes) -> int:
        return zlib.crc32(data, zlib.crc32(f"{self._recipe()}{key}".encode()))


def _check_private(folder: Path) -> None:
    """A pickle can run code, so none is read from where others could have put it."""
    status = folder.lstat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        raise PermissionError("it is open to other users")


def _remove(path: Path) -> None:
    for each in (path, Path(f"{path}-journal")):
        each.unlink(missing_ok=True)


def _say(message: str) -> None:
    """Not as a warning, which a filter could turn into an error that no second try gets past."""
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)
