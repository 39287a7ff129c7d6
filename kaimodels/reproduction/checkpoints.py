"""Finished parts of a long computation, kept so that an interrupted one resumes."""

import hashlib
import operator
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import xarray as xr

import kaimodels
import simulators
from kaimodels.errors import InputError, WriteError, warn
from kaimodels.formats.stored.encoding import to_json
from kaimodels.formats.stored.netcdf import FORMAT_VERSION, as_netcdf, read_result
from kaimodels.simulation.provenance import versions
from kaimodels.simulation.settings import choose_seed
from kaimodels.simulation.workers import Workers
from kaimodels.support.files import atomic, reporting

Call = partial[xr.Dataset]
"""A function with all the arguments that decide its result, as keywords."""


class Checkpoints:
    """A part is reused only if its models, its arguments and the code itself are unchanged."""

    def __init__(self, folder: Path, workers: Workers) -> None:
        self._folder, self.workers = folder, workers
        self.reused: list[str] = []

    def seed(self, given: int | None) -> int:
        """Without one, that of the run being resumed, or else a new one."""
        path = self._folder / "seed.txt"
        if given is None:
            with suppress(OSError, ValueError):
                given = int(path.read_text())
        self._write(path.name, f"{(seed := choose_seed(given))}\n".encode())
        return seed

    def run(self, name: str, call: Call) -> xr.Dataset:
        """A part whose function shares its own work among the workers."""
        if (found := self._stored(name, call)) is None:
            found = self._store(name, call, call(**vars(self.workers)))
        return found

    def run_all(self, calls: Mapping[str, Call], title: str) -> dict[str, xr.Dataset]:
        """Parts that take one worker each."""
        found = {name: self._stored(name, call) for name, call in calls.items()}
        missing = [name for name in calls if found[name] is None]
        with self.workers.bar(title) as show:
            tasks = self.workers.as_finished(operator.call, [calls[name] for name in missing])
            for done, (index, result) in enumerate(tasks, 1):
                found[missing[index]] = self._store(missing[index], calls[missing[index]], result)
                show(done / len(missing))
        return {name: result for name, result in found.items() if result is not None}

    def _stored(self, name: str, call: Call) -> xr.Dataset | None:
        with suppress(InputError):
            result = read_result(self._folder / f"{name}.nc")
            if result.attrs.get("recipe") == _digest(call):
                self.reused.append(name)
                return result
        return None

    def _store(self, name: str, call: Call, result: xr.Dataset) -> xr.Dataset:
        result.attrs |= {"recipe": _digest(call), "format_version": FORMAT_VERSION}
        self._write(f"{name}.nc", as_netcdf(result))
        return result

    def _write(self, name: str, content: bytes | memoryview) -> None:
        try:
            with reporting(self._folder):
                self._folder.mkdir(parents=True, exist_ok=True)
            with atomic(self._folder / name) as scratch:
                scratch.write_bytes(content)
        except WriteError as error:
            warn(f"{error} The work goes on, but a later run cannot reuse this part.")


def _digest(call: Call) -> str:
    described = to_json([call.func.__name__, call.keywords, versions(), _source_digest()])
    return hashlib.sha256(described.encode()).hexdigest()


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in (kaimodels, simulators):
        for path in sorted(Path(str(package.__file__)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
