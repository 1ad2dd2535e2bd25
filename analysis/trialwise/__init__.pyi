from . import simulate as simulate
from .base.analysis import Analysis as Analysis
from .core.errors import Cancelled as Cancelled
from .core.errors import InputError as InputError
from .dynamics.bistability import Bistability as Bistability
from .dynamics.connectivity import Connectivity as Connectivity
from .dynamics.cross_frequency_coupling import CrossFrequencyCoupling as CrossFrequencyCoupling
from .dynamics.detrended_fluctuation import DetrendedFluctuation as DetrendedFluctuation
from .dynamics.phase_autocorrelation import PhaseAutocorrelation as PhaseAutocorrelation
from .dynamics.phase_lags import PhaseLags as PhaseLags
from .io.readers import read as read
from .io.results import load_result as load_result
from .io.results import save_result as save_result
from .io.table_reader import read_table as read_table
from .single_trial.burst_detectability import BurstDetectability as BurstDetectability
from .single_trial.recording_comparison import RecordingComparison as RecordingComparison
from .single_trial.resting_spectrum import RestingSpectrum as RestingSpectrum
from .single_trial.single_trials import SingleTrials as SingleTrials
from .single_trial.time_frequency import TimeFrequency as TimeFrequency
from .single_trial.trial_autocorrelation import TrialAutocorrelation as TrialAutocorrelation
from .single_trial.trial_sorting import TrialSorting as TrialSorting

__version__: str
