# The one list of public names. `__init__.py` imports each on first use.
from .analysis.actions.measure import run_actions as run_actions
from .analysis.compare.measure import compare as compare
from .analysis.cycles.measure import cycles as cycles
from .analysis.entrain.measure import entrain as entrain
from .analysis.prc.measure import prc as prc
from .analysis.rhythm import rhythm as rhythm
from .analysis.scan.measure import scan as scan
from .errors import InputError as InputError
from .errors import KaimodelsError as KaimodelsError
from .errors import KaimodelsWarning as KaimodelsWarning
from .errors import SimulationError as SimulationError
from .errors import UnsupportedError as UnsupportedError
from .formats.stored.netcdf import load_result as load_result
from .graphs.drawing import draw as draw
from .graphs.views import graph as graph
from .inspection.checking import check as check
from .inspection.copying import new as new
from .inspection.differences import diff as diff
from .inspection.equations import conserved as conserved
from .inspection.equations import odes as odes
from .inspection.summary import list_models as list_models
from .inspection.summary import show as show
from .loading.model import Model as Model
from .loading.parameter_files import read_parameters as read_parameters
from .loading.sources import load as load
from .report.export import export as export
from .report.measurements import plot as plot
from .report.storage import repeat as repeat
from .report.storage import save as save
from .reproduction.paper import paper as paper
from .simulation.protocol import Add as Add
from .simulation.protocol import DayNight as DayNight
from .simulation.protocol import Pulse as Pulse
from .simulation.protocol import Step as Step
from .simulation.simulate import simulate as simulate

__version__: str
