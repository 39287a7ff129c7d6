"""Rule-based reaction networks, built around the KaiABC circadian clock.

The names in ``__all__`` and the helpers in ``kaimodels.declare`` are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kaimodels.analysis.cycles import cycles as cycles
    from kaimodels.analysis.entrainment import entrain as entrain
    from kaimodels.analysis.phase_response import prc as prc
    from kaimodels.analysis.rhythm import rhythm as rhythm
    from kaimodels.analysis.scan import scan as scan
    from kaimodels.errors import InputError as InputError
    from kaimodels.errors import KaimodelsError as KaimodelsError
    from kaimodels.errors import KaimodelsWarning as KaimodelsWarning
    from kaimodels.errors import SimulationError as SimulationError
    from kaimodels.errors import UnsupportedError as UnsupportedError
    from kaimodels.exchange.export import export as export
    from kaimodels.exchange.parameter_files import read_parameters as read_parameters
    from kaimodels.graphs.drawing import draw as draw
    from kaimodels.graphs.views import graph as graph
    from kaimodels.inspection.checking import check as check
    from kaimodels.inspection.copying import new as new
    from kaimodels.inspection.differences import diff as diff
    from kaimodels.inspection.equations import conserved as conserved
    from kaimodels.inspection.equations import odes as odes
    from kaimodels.inspection.summary import list_models as list_models
    from kaimodels.inspection.summary import show as show
    from kaimodels.model.loading import load as load
    from kaimodels.model.model import Model as Model
    from kaimodels.report.comparison import compare as compare
    from kaimodels.report.plots import plot as plot
    from kaimodels.report.storage import load_result as load_result
    from kaimodels.report.storage import repeat as repeat
    from kaimodels.report.storage import save as save
    from kaimodels.reproduction.paper import paper as paper
    from kaimodels.simulation.protocol import Add as Add
    from kaimodels.simulation.protocol import DayNight as DayNight
    from kaimodels.simulation.protocol import Pulse as Pulse
    from kaimodels.simulation.protocol import Step as Step
    from kaimodels.simulation.simulate import simulate as simulate

__version__ = "0.1.0"

# Imported on first use, so that `kaimodels --help` does not wait for sympy and xarray.
_HOMES = {
    "Add": "simulation.protocol",
    "DayNight": "simulation.protocol",
    "InputError": "errors",
    "KaimodelsError": "errors",
    "KaimodelsWarning": "errors",
    "Model": "model.model",
    "Pulse": "simulation.protocol",
    "SimulationError": "errors",
    "Step": "simulation.protocol",
    "UnsupportedError": "errors",
    "check": "inspection.checking",
    "compare": "report.comparison",
    "conserved": "inspection.equations",
    "cycles": "analysis.cycles",
    "diff": "inspection.differences",
    "draw": "graphs.drawing",
    "entrain": "analysis.entrainment",
    "export": "exchange.export",
    "graph": "graphs.views",
    "list_models": "inspection.summary",
    "load": "model.loading",
    "load_result": "report.storage",
    "new": "inspection.copying",
    "odes": "inspection.equations",
    "paper": "reproduction.paper",
    "plot": "report.plots",
    "prc": "analysis.phase_response",
    "read_parameters": "exchange.parameter_files",
    "repeat": "report.storage",
    "rhythm": "analysis.rhythm",
    "save": "report.storage",
    "scan": "analysis.scan",
    "show": "inspection.summary",
    "simulate": "simulation.simulate",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kaimodels' has no attribute {name!r}")
    return getattr(import_module(f"kaimodels.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
