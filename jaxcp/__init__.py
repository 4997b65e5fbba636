"""Did this series change, where, and by how much? Tests that hold under dependence."""

from jaxcp import datasets, models, plot, statistics
from jaxcp._base.status import Status
from jaxcp._engine.grids import apply_along
from jaxcp._families.adjustment.api import adjust
from jaxcp._families.bootstrap.api import bootstrap, bootstrap_test, change_test
from jaxcp._families.bootstrap.resamples import resample
from jaxcp._families.bootstrap.result import BootstrapResult, BootstrapTestResult, ChangeResult
from jaxcp._families.breaks.api import segment_regression
from jaxcp._families.breaks.result import RegressionSegmentation
from jaxcp._families.censoring.api import recensor
from jaxcp._families.correlation.api import correlation_change_test
from jaxcp._families.correlation.result import CorrelationResult
from jaxcp._families.distribution.api import distribution_change_test
from jaxcp._families.distribution.result import DistributionResult
from jaxcp._families.intervention.api import intervention_effect
from jaxcp._families.intervention.result import InterventionResult
from jaxcp._families.monitor.api import load_monitor, monitor
from jaxcp._families.monitor.result import Monitor
from jaxcp._families.multivariate.api import multivariate_shift_test
from jaxcp._families.multivariate.result import MultivariateResult
from jaxcp._families.noise.api import fit_noise
from jaxcp._families.planning.api import detectable
from jaxcp._families.planning.result import Detectable
from jaxcp._families.regression.api import regression_change_test, regression_process
from jaxcp._families.regression.lags import lagged
from jaxcp._families.regression.result import RegressionResult
from jaxcp._families.regression.smoothing import LocalLinear, NadarayaWatson
from jaxcp._families.scale.api import scale_change_test
from jaxcp._families.scale.result import ScaleResult
from jaxcp._families.seasons.api import deseasonalize
from jaxcp._families.segments.api import multivariate_segment, segment
from jaxcp._families.segments.result import MultivariateSegmentation, Segmentation
from jaxcp._families.shift.api import cusum_test, hodges_lehmann_test, wilcoxon_test
from jaxcp._families.shift.interval import LocationInterval, location_interval
from jaxcp._families.shift.processes import (
    cusum_process,
    hodges_lehmann_process,
    hodges_lehmann_shift,
    wilcoxon_process,
)
from jaxcp._families.shift.result import ShiftResult
from jaxcp._families.studies.api import load_study, study
from jaxcp._families.studies.result import Study
from jaxcp._families.trend.api import trend_test
from jaxcp._families.trend.result import TrendResult
from jaxcp._families.two_sample.api import (
    dominance_test,
    mann_whitney_autocovariances,
    mann_whitney_test,
)
from jaxcp._families.two_sample.result import MannWhitneyResult
from jaxcp._families.u_processes.api import u_process, u_quantile_process, u_root_process
from jaxcp._families.variance.api import LongRunVariance, long_run_variance
from jaxcp._inputs.multivariate import Columns
from jaxcp._noise.learned import Noise
from jaxcp._noise.recipes import Kernel, Subsampling
from jaxcp._resampling.bootstrap import DependentBootstrap, WildBootstrap
from jaxcp._resampling.schemes import Blocks, Multipliers, Sieve
from jaxcp._results.multiple_testing import RejectionRate, false_discovery_control, rejection_rate
from jaxcp._results.untested import UntestedWarning
from jaxcp.simulation import simulate

__version__ = "0.5.0"

__all__ = [
    "Blocks",
    "BootstrapResult",
    "BootstrapTestResult",
    "ChangeResult",
    "Columns",
    "CorrelationResult",
    "DependentBootstrap",
    "Detectable",
    "DistributionResult",
    "InterventionResult",
    "Kernel",
    "LocalLinear",
    "LocationInterval",
    "LongRunVariance",
    "MannWhitneyResult",
    "Monitor",
    "Multipliers",
    "MultivariateResult",
    "MultivariateSegmentation",
    "NadarayaWatson",
    "Noise",
    "RegressionResult",
    "RegressionSegmentation",
    "RejectionRate",
    "ScaleResult",
    "Segmentation",
    "ShiftResult",
    "Sieve",
    "Status",
    "Study",
    "Subsampling",
    "TrendResult",
    "UntestedWarning",
    "WildBootstrap",
    "adjust",
    "apply_along",
    "bootstrap",
    "bootstrap_test",
    "change_test",
    "correlation_change_test",
    "cusum_process",
    "cusum_test",
    "datasets",
    "deseasonalize",
    "detectable",
    "distribution_change_test",
    "dominance_test",
    "false_discovery_control",
    "fit_noise",
    "hodges_lehmann_process",
    "hodges_lehmann_shift",
    "hodges_lehmann_test",
    "intervention_effect",
    "lagged",
    "load_monitor",
    "load_study",
    "location_interval",
    "long_run_variance",
    "mann_whitney_autocovariances",
    "mann_whitney_test",
    "models",
    "monitor",
    "multivariate_segment",
    "multivariate_shift_test",
    "plot",
    "recensor",
    "regression_change_test",
    "regression_process",
    "rejection_rate",
    "resample",
    "scale_change_test",
    "segment",
    "segment_regression",
    "simulate",
    "statistics",
    "study",
    "trend_test",
    "u_process",
    "u_quantile_process",
    "u_root_process",
    "wilcoxon_process",
    "wilcoxon_test",
]

# No private path shows in a traceback or a pickle.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
