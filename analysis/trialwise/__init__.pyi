from . import simulate as simulate
from .base.analysis import Analysis as Analysis
from .core.errors import Cancelled as Cancelled
from .core.errors import InputError as InputError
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
from .tms.dipole_scan import DipoleScan as DipoleScan
from .tms.minimum_norm import MinimumNorm as MinimumNorm
from .tms.preprocessing import TmsPreprocessing as TmsPreprocessing
from .tms.sensory_comparison import SensoryComparison as SensoryComparison
from .tms.sensory_ica import SensoryIca as SensoryIca
from .tms.sensory_regression import SensoryRegression as SensoryRegression
from .tms.ssp_sir import SspSir as SspSir
from .tms.tep_comparison import TepComparison as TepComparison

__version__: str
