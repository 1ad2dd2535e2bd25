from . import simulate as simulate
from .base.analysis import Analysis as Analysis
from .core.errors import Cancelled as Cancelled
from .core.errors import InputError as InputError
from .io.readers import read as read
from .io.results import load_result as load_result
from .io.results import save_result as save_result
from .io.table_reader import read_table as read_table
from .readiness.corticospinal_coherence import CorticospinalCoherence as CorticospinalCoherence
from .readiness.hazard_coherence import HazardCoherence as HazardCoherence
from .readiness.hazard_rate import HazardRate as HazardRate
from .single_trial.resting_spectrum import RestingSpectrum as RestingSpectrum
from .single_trial.single_trials import SingleTrials as SingleTrials
from .single_trial.trial_sorting import TrialSorting as TrialSorting

__version__: str
