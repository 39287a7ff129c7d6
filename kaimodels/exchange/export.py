"""`export`: choosing a format."""

from kaimodels.errors import InputError, positive, unknown_name
from kaimodels.exchange.bngl import to_bngl
from kaimodels.exchange.latex import to_latex
from kaimodels.exchange.sbml import to_sbml
from kaimodels.files import PathLike, check_output_file, write_text
from kaimodels.model.loading import ModelSource, load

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
        text = to_latex(model)
    else:
        text = (to_bngl if implied == "bngl" else to_sbml)(model, volume)
    if target:
        write_text(target, text)
    return text
