from .analysis.by_scale import Bend as Bend
from .analysis.by_scale import Scaling as Scaling
from .analysis.by_scale import scaling as scaling
from .analysis.comparison import Comparison as Comparison
from .analysis.comparison import compare as compare
from .analysis.correlation import Correlation as Correlation
from .analysis.correlation import correlate as correlate
from .analysis.hindsight import Segment as Segment
from .analysis.hindsight import segments as segments
from .analysis.means import Mean as Mean
from .analysis.means import Trend as Trend
from .analysis.means import mean as mean
from .analysis.means import trend as trend
from .analysis.multifractality import Multifractal as Multifractal
from .analysis.multifractality import multifractal as multifractal
from .analysis.paths import track as track
from .analysis.pooling import estimate_pooled as estimate_pooled
from .analysis.rolling import rolling as rolling
from .analysis.running_means import RunningMean as RunningMean
from .analysis.running_means import RunningTrend as RunningTrend
from .analysis.spurious import SpuriousMemoryTest as SpuriousMemoryTest
from .analysis.spurious import spurious_memory_test as spurious_memory_test
from .analysis.whole import estimate as estimate
from .core.result import Coefficient as Coefficient
from .core.result import Crossover as Crossover
from .core.result import Estimate as Estimate
from .core.result import Event as Event
from .core.result import NoEstimateError as NoEstimateError
from .core.result import Peak as Peak
from .core.track import Track as Track
from .forecasting.forecaster import Forecast as Forecast
from .forecasting.forecaster import Forecaster as Forecaster
from .forecasting.forecaster import forecast as forecast
from .integrations.frames import estimate_many as estimate_many
from .integrations.transformers import FractionalDifference as FractionalDifference
from .integrations.transformers import MemoryFeatures as MemoryFeatures
from .integrations.transformers import fractional_difference as fractional_difference
from .io.loaded import read as read
from .monitoring.adaptive import AdaptiveWavelet as AdaptiveWavelet
from .monitoring.adaptive import IncrementRatio as IncrementRatio
from .monitoring.beyond import RunningCorrelation as RunningCorrelation
from .monitoring.beyond import RunningMultifractal as RunningMultifractal
from .monitoring.fleet import Fleet as Fleet
from .monitoring.monitor import Monitor as Monitor
from .monitoring.report import Report as Report
from .monitoring.rolling_dfa import RollingDFA as RollingDFA
from .monitoring.windowed import AveragedWhittle as AveragedWhittle
from .simulation.catalogue import simulate as simulate
from .storage.opening import from_bytes as from_bytes
from .tracking.drift import Alarm as Alarm
from .tracking.drift import MemoryDrift as MemoryDrift
from .tracking.local import LocalWavelet as LocalWavelet

__version__: str
__all__: list[str]

def _unpickle(kind: object, stored: object) -> object: ...
