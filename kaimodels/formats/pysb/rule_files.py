"""Finding rule files, and reading one, or a function that declares an alternative, by running it.

No global state of PySB or Python is left behind, and errors name their line. This is no security
boundary: the code runs as code.
"""

import importlib
import inspect
import re
import sys
import sysconfig
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pysb
import pysb.pattern
import sympy
from pysb.core import SelfExporter
from sympy.core.sympify import converter

from kaimodels.errors import InputError, KaimodelsError, unknown_name
from kaimodels.formats.pysb.notes import notes_of
from kaimodels.formats.pysb.reading import from_pysb, read_components
from kaimodels.model.components import Alternative
from kaimodels.model.plain import PlainModel
from kaimodels.support.files import note_input

_PACKAGE = Path(__file__).resolve().parents[2]

# A wheel carries the files inside the package; a checkout has them beside it.
BUNDLED_FOLDER = _PACKAGE / "rules" if (_PACKAGE / "rules").is_dir() else _PACKAGE.parent / "rules"
MECHANISM_ATTRIBUTE = "kaimodels_mechanism"
_EXPORTER_FIELDS = ("do_export", "default_model", "target_globals", "target_module", "export")
_OWN_PACKAGES = ("kaimodels", "simulators", "__main__")
_MODULE_NAME = "_kaimodels_rule_file"
_PYSB_LOCK = threading.RLock()
"""Held while any global state of PySB is changed."""


def bundled_files() -> dict[str, Path]:
    """By model name. A file whose name starts with an underscore is shared code, not a model."""
    return {path.stem: path for path in sorted(BUNDLED_FOLDER.glob("[!_]*.py"))}


def read_rule_file(path: Path) -> PlainModel:
    with fresh_pysb():
        if model := model_among(run_file(path), path):
            return model
    raise InputError(
        f"{path} defines no model: a rule file calls pysb.Model() first. If a function builds the "
        "model, call it in the file, as in model = build()."
    )


def model_among(names: dict[str, Any], path: Path) -> PlainModel | None:
    """The model of a file that has just run: `model`, or the last exported, or the only one."""
    found = names.get("model")
    if not isinstance(found, pysb.Model):
        found = SelfExporter.default_model
    if found is None:
        named = {id(each): name for name, each in names.items() if isinstance(each, pysb.Model)}
        if len(named) > 1:
            listed = ", ".join(named.values())
            raise InputError(f"{path} defines several models ({listed}). Call one of them 'model'.")
        if not named:
            return None
        found = names[named.popitem()[1]]
    return from_pysb(found, path.stem, inspect.cleandoc(names.get("__doc__") or ""))


def record_alternative(
    function: Callable[..., object], mechanism: str, host: pysb.Model
) -> Alternative:
    """Call `function` with the components of `host` that it names, and collect what it declares."""
    if function.__name__ == "default":
        raise InputError("'default' is the mechanism as first declared; choose another name.")
    available = dict(host.all_components().items())
    wanted = inspect.signature(function).parameters
    if unknown := next((name for name in wanted if name not in available), None):
        raise unknown_name("component", unknown, available, f"the arguments of {function.__name__}")
    scratch = pysb.Model("alternative", _export=False)
    # PySB makes each new component a global; those must not outlive the call.
    namespace = getattr(function, "__globals__", {})
    saved = dict(namespace)
    try:
        with fresh_pysb(scratch, namespace):
            function(**{name: available[name] for name in wanted})
    finally:
        for name in namespace.keys() - saved.keys():
            del namespace[name]
        namespace.update(saved)
    components = tuple(
        part if part.mechanism in notes_of(host).mechanisms else replace(part, mechanism=mechanism)
        for part in read_components(scratch)
    )
    return Alternative(function.__name__, inspect.getdoc(function) or "", components)


@contextmanager
def fresh_pysb(
    model: pysb.Model | None = None, namespace: dict[str, Any] | None = None
) -> Iterator[None]:
    """Collect new components in `model`, or in the one that the code itself creates."""
    with _PYSB_LOCK, counting_nested_bonds(), warnings.catch_warnings():
        warnings.simplefilter("ignore", pysb.SymbolExistsWarning)
        warnings.filterwarnings("ignore", "Rule .*Tags .* not used in rates")
        saved = {name: vars(SelfExporter)[name] for name in _EXPORTER_FIELDS}
        converters = dict(converter)
        # The sympy that PySB pins cannot read the floats of NumPy 2.
        converter[np.floating] = converter[np.float64] = lambda value: sympy.Float(float(value))
        export = SelfExporter.export

        def export_with_origin(component: Any) -> None:
            if not isinstance(component, pysb.Model):
                export(component)
                if SelfExporter.default_model is not None:
                    notes_of(SelfExporter.default_model).add(component.name, origin=caller_origin())
            elif SelfExporter.do_export:
                _begin_model(component)

        SelfExporter.do_export, SelfExporter.default_model = True, model
        SelfExporter.target_globals, SelfExporter.target_module = namespace, None
        SelfExporter.export = staticmethod(export_with_origin)
        try:
            yield
        finally:
            for name, value in saved.items():
                setattr(SelfExporter, name, value)
            converter.clear()
            converter.update(converters)


def _begin_model(model: pysb.Model) -> None:
    """As PySB does, with the code that called `Model()` as the target of later names."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in (__name__, "pysb.core"):
        frame = frame.f_back
    namespace = frame.f_globals if frame else {}
    SelfExporter.default_model, SelfExporter.target_globals = model, namespace
    namespace[model.name or "model"] = model
    model.name = model.name or namespace.get("__name__")


def caller_origin() -> str:
    """``file:line`` of the innermost caller that is neither PySB nor kaimodels."""
    for frame, line in traceback.walk_stack(inspect.currentframe()):
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] not in ("kaimodels", "pysb", "contextlib"):
            return f"{Path(frame.f_code.co_filename).name}:{line}"
    return ""


def run_file(path: Path) -> dict[str, Any]:
    """Run a Python file afresh, with the files beside it, and return its names."""
    note_input(path)
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    module = ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    folder = path.resolve().parent
    levels = max(map(len, re.findall(rb"(?m)^\s*from\s+(\.+)[\w.]*\s+import\b", source)), default=0)
    root = _root_of(folder, levels)
    # A package's name comes first where it is surely meant, as a neighbour may share it.
    folders = [root, folder] if levels else [folder, root]
    if levels:
        module.__package__ = ".".join(folder.relative_to(root).parts)
    with explained(path), _fresh_imports(list(dict.fromkeys(folders))):
        sys.modules[_MODULE_NAME] = module
        exec(compile(decoded(source), str(path), "exec", dont_inherit=True), vars(module))
    return vars(module)


def _root_of(folder: Path, levels: int) -> Path:
    """The folder above a file's package, of which relative imports go up to `levels` deep."""
    for level, each in enumerate([folder, *folder.parents]):
        if level >= levels and not (each / "__init__.py").is_file():
            break
    return each


def decoded(source: bytes) -> str | bytes:
    """Python reads UTF-8 and declared encodings by itself, but not UTF-16."""
    return source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn any failure of a user's code into one message with its file and line."""
    try:
        yield
    except SyntaxError as error:
        line = f":{error.lineno}" if error.lineno else ""
        hint = " Save the file as UTF-8." if "codec" in error.msg or "UTF-8" in error.msg else ""
        raise InputError(f"{error.filename or path}{line}: {error.msg}.{hint}") from None
    except (Exception, SystemExit) as error:
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == str(path) or Path(frame.filename).parent == path.resolve().parent
        ]
        where = f"{frames[-1].filename}:{frames[-1].lineno}" if frames else str(path)
        kind = "" if isinstance(error, KaimodelsError) else f"{type(error).__name__}: "
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{where}: {kind}{error}") from error


@contextmanager
def _fresh_imports(folders: list[Path]) -> Iterator[None]:
    """Import neighbours anew, so that an edit to them counts, and forget them afterwards."""
    # A library's folder may hold files, such as PySB's `time.py`, that shadow other modules.
    own = [folder for folder in folders if not _is_installed(folder)]
    hidden = {
        name: sys.modules.pop(name)
        for name, module in list(sys.modules.items())
        if any(_is_neighbour(name, module, folder) for folder in own)
    }
    before, path, no_bytecode = set(sys.modules), list(sys.path), sys.dont_write_bytecode
    sys.path[:] = [*map(str, own), *path, str(BUNDLED_FOLDER)]
    # Bytecode is checked to the second only, and would hide a quick edit.
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, no_bytecode
        for name in set(sys.modules) - before:
            if _is_model_code(name, sys.modules[name]):
                del sys.modules[name]
        sys.modules.update(hidden)


def _is_installed(path: Path) -> bool:
    libraries = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib"))
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_packages or any(path.is_relative_to(folder) for folder in libraries)


def _is_neighbour(name: str, module: ModuleType, folder: Path) -> bool:
    top = name.partition(".")[0]
    file = getattr(module, "__dict__", {}).get("__file__")
    is_needed = top in (*_OWN_PACKAGES, "pysb")
    if is_needed or not isinstance(file, str) or not file.startswith(str(folder)):
        return False
    return Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top)


def _is_model_code(name: str, module: ModuleType) -> bool:
    names = getattr(module, "__dict__", {})
    # A folder without __init__.py is a package that has no file.
    place = names.get("__file__") or next(iter(getattr(names.get("__path__"), "_path", ())), None)
    if name.partition(".")[0] in _OWN_PACKAGES or not place:
        return False
    file = Path(place)
    return (
        name == _MODULE_NAME
        or file.parent == BUNDLED_FOLDER
        or not _is_installed(file)
        # Not `isinstance`, which wakes a lazy import, and that adds to the names.
        or any(issubclass(type(value), pysb.Model) for value in names.values())
    )


@contextmanager
def counting_nested_bonds() -> Iterator[None]:
    """Patch PySB 1.17, which misses the bond in ``MultiState("p", ("p", 1))``."""
    with _PYSB_LOCK:
        original = pysb.pattern.get_half_bonds_in_pattern
        pysb.pattern.get_half_bonds_in_pattern = _half_bonds
        try:
            yield
        finally:
            pysb.pattern.get_half_bonds_in_pattern = original


def _half_bonds(part: Any) -> list[int]:
    if isinstance(part, pysb.ComplexPattern):
        part = part.monomer_patterns
    elif isinstance(part, pysb.MonomerPattern):
        part = list(part.site_conditions.values())
    if isinstance(part, list | tuple | pysb.MultiState):
        return [bond for each in part for bond in _half_bonds(each)]
    return [part] if isinstance(part, int) else []
