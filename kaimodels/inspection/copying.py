"""`new`: a working copy of a rule file."""

import ast
import os
from pathlib import Path

from kaimodels.errors import InputError
from kaimodels.formats.pysb.rule_files import bundled_files, decoded
from kaimodels.loading.model import Model
from kaimodels.loading.sources import load, locate
from kaimodels.support.files import PathLike, atomic, check_output_file


def new(path: PathLike, source: PathLike | Model) -> list[Path]:
    """Copy a rule file, with the files beside it that it imports. Nothing is overwritten.

    Returns the files that were made.
    """
    original = _rule_file_of(source) if isinstance(source, Model) else locate(source)
    load(original)
    target = check_output_file(path, (original.suffix.lower(),))
    helpers = _imported_neighbours(original) if original.suffix == ".py" else []
    copies = {target: original} | {target.parent / each.name: each for each in helpers}
    if target.name in (each.name for each in helpers):
        raise InputError(f"{original.name} imports {target.name}; give the copy another name.")
    for copy, file in list(copies.items()):
        if os.path.lexists(copy):
            if copy == target or not copy.is_file() or copy.read_bytes() != file.read_bytes():
                raise InputError(f"{copy} exists already, and is left as it is.")
            del copies[copy]
    for copy, file in copies.items():
        with atomic(copy) as scratch:
            scratch.write_bytes(file.read_bytes())
    return list(copies)


def _rule_file_of(model: Model) -> Path:
    """A model does not keep its path, so only an unchanged bundled one leads back to a file."""
    if model.name in bundled_files() and load(model.name) == model:
        return locate(model.name)
    raise InputError(
        f"{model.label} is not a bundled model as it was loaded, so its rule file is not known. "
        "Give the file's name or path, or write the model as BNGL with export."
    )


def _imported_neighbours(path: Path) -> list[Path]:
    found = [path]
    for file in found:
        for node in ast.walk(ast.parse(decoded(file.read_bytes()))):
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            beside = (path.parent / f"{name}.py" for name in names)
            found += [each for each in beside if each.is_file() and each not in found]
    return found[1:]
