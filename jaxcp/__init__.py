"""Did this series change, where, and by how much? Tests that hold under dependence."""

from jaxcp import datasets, models, plot
from jaxcp._batch.grids import apply_along
from jaxcp._batch.run import UntestedWarning
from jaxcp._batch.status import Status
from jaxcp._calibration.bootstrap import DependentBootstrap, WildBootstrap
from jaxcp._calibration.variance import Kernel, Subsampling
from jaxcp._core.smoothing import LocalLinear, NadarayaWatson
from jaxcp._methods.interval import LocationInterval, location_interval
from jaxcp._methods.multiple_testing import RejectionRate, false_discovery_control, rejection_rate
from jaxcp._methods.preparation import deseasonalize, lagged
from jaxcp._methods.processes import (
    cusum_process,
    hodges_lehmann_process,
    hodges_lehmann_shift,
    u_process,
    u_quantile_process,
    wilcoxon_process,
)
from jaxcp._methods.regression import regression_change_test, regression_process
from jaxcp._methods.regression_kernels import RegressionResult
from jaxcp._methods.segmentation import Segmentation, segment
from jaxcp._methods.shift import cusum_test, hodges_lehmann_test, wilcoxon_test
from jaxcp._methods.shift_kernels import ShiftResult
from jaxcp._methods.two_sample import (
    dominance_test,
    mann_whitney_autocovariances,
    mann_whitney_test,
)
from jaxcp._methods.two_sample_kernels import MannWhitneyResult
from jaxcp.simulation import simulate

__version__ = "0.1.0"

__all__ = [
    "DependentBootstrap",
    "Kernel",
    "LocalLinear",
    "LocationInterval",
    "MannWhitneyResult",
    "NadarayaWatson",
    "RegressionResult",
    "RejectionRate",
    "Segmentation",
    "ShiftResult",
    "Status",
    "Subsampling",
    "UntestedWarning",
    "WildBootstrap",
    "apply_along",
    "cusum_process",
    "cusum_test",
    "datasets",
    "deseasonalize",
    "dominance_test",
    "false_discovery_control",
    "hodges_lehmann_process",
    "hodges_lehmann_shift",
    "hodges_lehmann_test",
    "lagged",
    "location_interval",
    "mann_whitney_autocovariances",
    "mann_whitney_test",
    "models",
    "plot",
    "regression_change_test",
    "regression_process",
    "rejection_rate",
    "segment",
    "simulate",
    "u_process",
    "u_quantile_process",
    "wilcoxon_process",
    "wilcoxon_test",
]
