"""Which earlier work a call may reuse, and where its checkpoint is kept."""

import hashlib
import os
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

import platformdirs

import kaimodels
import simulators
from kaimodels.formats.stored.encoding import to_json
from kaimodels.simulation.provenance import versions
from kaimodels.simulation.settings import choose_seed
from kaimodels.support.checkpoints import begin
from kaimodels.support.journal import Journal
from simulators.native.cache import cache_folder


def resume(function: str, arguments: Mapping[str, object], seed: int | None) -> int:
    """The seed to use: the given one, or that of an equal call that was stopped, or a new one.

    `arguments` are all that decides the result, as `provenance` records them.
    """
    chosen = choose_seed(seed)
    recipe = partial(recipe_digest, function, {**arguments, "seed": seed}, with_origins=True)
    journal = begin(lambda: Journal(checkpoint_folder(), function, recipe, chosen))
    return journal.seed if journal else chosen


def checkpoint_folder() -> Path:
    if hasattr(os, "getuid"):
        return cache_folder() / f"checkpoints-{os.getuid()}"
    # On Windows nothing cheap tells whether another folder is the user's alone.
    return platformdirs.user_cache_path("kaimodels") / "checkpoints"


def recipe_digest(
    function: str, arguments: Mapping[str, object], *, with_origins: bool = False
) -> str:
    """It changes with the models, the other arguments, the libraries and the code itself."""
    recipe = [function, arguments, versions(), _source_digest()]
    return hashlib.sha256(to_json(recipe, with_origins=with_origins).encode()).hexdigest()


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in (kaimodels, simulators):
        for path in sorted(Path(str(package.__file__)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
