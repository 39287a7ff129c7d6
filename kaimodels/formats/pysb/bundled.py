"""Where the bundled rule files are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]

# A wheel carries the files inside the package; a checkout has them beside it.
BUNDLED_FOLDER = _PACKAGE / "rules" if (_PACKAGE / "rules").is_dir() else _PACKAGE.parent / "rules"


def bundled_files() -> dict[str, Path]:
    """By model name. A file whose name starts with an underscore is shared code, not a model."""
    return {path.stem: path for path in sorted(BUNDLED_FOLDER.glob("[!_]*.py"))}
