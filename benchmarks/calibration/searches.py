"""The peers' searches for several changes. Each maps one series to its changes."""

import warnings

import fastcpd
import numpy as np
import ruptures
from skchange.detectors import FPOP, PELT, SeededBinarySegmentation
from skchange.interval_scorers import EDFCost, ESACScore, GaussianCost


def fastcpd_mean(x: np.ndarray) -> list[int]:
    return list(fastcpd.detect_mean(x).cp_set)


def fastcpd_variance(x: np.ndarray) -> list[int]:
    return list(fastcpd.detect_variance(x).cp_set)


def fastcpd_both(x: np.ndarray) -> list[int]:
    return list(fastcpd.detect_meanvariance(x).cp_set)


def _skchange(detector, x: np.ndarray) -> list[int]:
    with warnings.catch_warnings(action="ignore"):
        return list(detector.fit_predict(x.reshape(len(x), -1)))


def skchange_mean(x: np.ndarray) -> list[int]:
    """FPOP's default penalty is for noise of variance 1, so the steps' median sets the unit."""
    unit = np.median(np.abs(np.diff(x))) / 0.954
    return _skchange(FPOP(), x / (unit or x.std()))


def skchange_variance(x: np.ndarray) -> list[int]:
    return _skchange(PELT(GaussianCost()), x)


def skchange_distribution(x: np.ndarray) -> list[int]:
    return _skchange(PELT(EDFCost()), x)


def skchange_coordinates(x: np.ndarray) -> list[int]:
    return _skchange(SeededBinarySegmentation(ESACScore()), x)


def ruptures_kernel(x: np.ndarray) -> list[int]:
    """ruptures has no default penalty. This one keeps white noise of 600 values free of changes."""
    return ruptures.KernelCPD("rbf").fit(x).predict(pen=np.log(len(x)) / 2)[:-1]
