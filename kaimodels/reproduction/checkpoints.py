"""The finished parts that `paper` leaves in its folder, for any later run there to reuse."""

import operator
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import xarray as xr

from kaimodels.errors import InputError, WriteError, warn
from kaimodels.formats.stored.netcdf import FORMAT_VERSION, as_netcdf, read_result
from kaimodels.simulation.resuming import recipe_digest
from kaimodels.simulation.settings import choose_seed
from kaimodels.simulation.workers import Workers
from kaimodels.support.checkpoints import current, run_within
from kaimodels.support.files import atomic, reporting

Call = partial[xr.Dataset]
"""A function with all the arguments that decide its result, as keywords."""


class Checkpoints:
    """A part is reused only if its models, its arguments and the code itself are unchanged.

    An unfinished part resumes as any measurement does. It goes by name, as others may be skipped.
    """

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
            found = run_within(current().part(name), partial(call, **vars(self.workers)))
            found = self._store(name, call, found)
        return found

    def run_all(self, calls: Mapping[str, Call], title: str) -> dict[str, xr.Dataset]:
        """Parts that take one worker each."""
        found = {name: self._stored(name, call) for name, call in calls.items()}
        missing = [name for name in calls if found[name] is None]
        with self.workers.bar(title) as show:
            checkpoint = current().part(" ".join(missing))
            tasks = self.workers.resuming(operator.call, [calls[n] for n in missing], checkpoint)
            for done, (index, result) in enumerate(tasks, 1):
                found[missing[index]] = self._store(missing[index], calls[missing[index]], result)
                show(done / len(missing))
        return {name: result for name, result in found.items() if result is not None}

    def _stored(self, name: str, call: Call) -> xr.Dataset | None:
        with suppress(InputError):
            result = read_result(self._folder / f"{name}.nc")
            if result.attrs.get("recipe") == recipe_digest(call.func.__name__, call.keywords):
                self.reused.append(name)
                return result
        return None

    def _store(self, name: str, call: Call, result: xr.Dataset) -> xr.Dataset:
        recipe = recipe_digest(call.func.__name__, call.keywords)
        result.attrs |= {"recipe": recipe, "format_version": FORMAT_VERSION}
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
