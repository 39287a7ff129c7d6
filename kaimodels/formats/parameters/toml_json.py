"""Parameter values in TOML and JSON."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path

from kaimodels.errors import InputError, finite


def read_mapping(path: Path, text: str) -> Iterator[tuple[str, float]]:
    """Names and numbers, at the top or under `parameters`."""
    try:
        if path.suffix.lower() == ".json":
            content = json.loads(text, object_pairs_hook=tuple)
        else:
            content = tuple(tomllib.loads("\n".join(text.splitlines())).items())
    except ValueError as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    if not isinstance(content, tuple):
        raise InputError(f"{path} must hold an object of names and numbers.")
    for key, held in content:
        is_section = key == "parameters" and isinstance(held, dict | tuple)
        for name, value in (
            (held.items() if isinstance(held, dict) else held) if is_section else [(key, held)]
        ):
            yield (
                name,
                finite(f"{path}: {name}", value if type(value) in (int, float) else repr(value)),
            )
