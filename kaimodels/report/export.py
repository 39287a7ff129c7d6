"""`export`: choosing a format."""

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, UnsupportedError, positive, unknown_name
from kaimodels.formats.bngl.writing import to_bngl
from kaimodels.formats.latex import to_latex
from kaimodels.formats.sbml import to_sbml
from kaimodels.inspection.equations import kinetics
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.support.files import PathLike, check_output_file
from kaimodels.support.writing import printable, write_text

_MOST_EQUATIONS_IN_LATEX = 200
_FORMATS = {".bngl": "bngl", ".xml": "sbml", ".sbml": "sbml", ".tex": "latex"}


def export(
    model: ModelSource,
    path: PathLike | None = None,
    *,
    format: str | None = None,
    volume: float | None = None,
) -> str:
    """The model as "bngl" (the default), "sbml" or "latex"; also written to `path`, if given.

    The path's extension picks the format: .bngl, .xml or .sbml, or .tex.
    """
    model = load(model)
    target = None if path is None else check_output_file(path, _FORMATS)
    implied = _FORMATS[target.suffix.lower()] if target else format or "bngl"
    if format not in (None, *_FORMATS.values()):
        raise unknown_name("format", str(format), _FORMATS.values())
    if format not in (None, implied):
        raise InputError(f"{path} is named for {implied}, but the format asked for is {format}.")
    volume = model.defaults.volume if volume is None else positive("The volume", volume)
    if implied == "latex":
        text = to_latex(model, kinetics(model) if _is_small(model) else None)
    elif implied == "sbml":
        text = to_sbml(model, kinetics(model), volume)
    else:
        text = to_bngl(model, volume)
    text = printable(text)
    if target:
        write_text(target, text)
    return text


def _is_small(model: Model) -> bool:
    try:
        network = compiled(model).small_network()
    except UnsupportedError:
        return False
    return network is not None and len(network.complexes) <= _MOST_EQUATIONS_IN_LATEX
