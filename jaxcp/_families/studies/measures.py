"""What a study's tables measure in one cell, with Monte Carlo errors."""

from typing import Literal, NamedTuple

import numpy as np

from jaxcp._results.multiple_testing import rejection_rate

Kind = Literal["decision", "pvalue", "near", "other"]


def kind_of(values: np.ndarray) -> Kind:
    """From all of an output's values. One is "near" if it could be a p-value without its cap."""
    x = values[~np.isnan(values)]
    if x.dtype == bool or (np.isin(x, (0, 1)).all() and x.any() and not x.all()):
        return "decision"
    if x.dtype.kind != "f" or (x < 0).any() or (x > 2).any():
        return "other"
    return "near" if (x > 1).any() else "pvalue"


@np.errstate(all="ignore")
def moments(values: np.ndarray) -> tuple[float, ...]:
    """`summary`'s columns, with Monte Carlo errors as in Morris, White and Crowther (2019)."""
    x = values[~np.isnan(values)].astype(float)
    mean, square, n = x.sum() / len(x), (x**2).sum() / len(x), len(x)
    std, spread = (np.sqrt((d**2).sum() / max(n - 1, 0)) for d in (x - mean, x**2 - square))
    errors = std / np.sqrt(2 * n - 2), spread and spread / np.sqrt(4 * n * square)
    return mean, std / np.sqrt(n), std, np.sqrt(square), len(values) - n, *errors


class Rate(NamedTuple):
    value: float
    errors: np.ndarray  # What each replicate adds to its error. Those of two rates can be paired.

    @classmethod
    def of_decisions(cls, rejects: np.ndarray) -> "Rate":
        if not (count := (~np.isnan(rejects)).sum()):
            return cls(np.nan, rejects)
        value = np.nansum(rejects) / count
        return cls(value, np.nan_to_num(rejects - value) / count)

    @classmethod
    def of_pvalues(cls, pvalues: np.ndarray, alpha: float) -> "Rate":
        return cls.of_decisions(np.asarray(rejection_rate(pvalues[None], alpha, axis=0).rate))

    @classmethod
    def adjusted(cls, values: np.ndarray, null: np.ndarray, alpha: float) -> "Rate":
        """The power at the critical value that gives `null` the size alpha. Small values reject.

        Ties at that value reject in part, so the size is exact. By the delta method, a replicate
        adds to the error its rejection, less that of its null twin times d power / d size.
        """
        ordered, n = np.sort(null[~np.isnan(null)]), (~np.isnan(values)).sum()
        if n == 0 or (m := len(ordered)) * alpha < 1:
            return cls(np.nan, np.full(len(values), np.nan))

        def rejects(x: np.ndarray, size: float) -> np.ndarray:
            critical = ordered[max(int(np.ceil(size * m)) - 1, 0)]
            share = (size * m - (ordered < critical).sum()) / (ordered == critical).sum()
            return np.where(np.isnan(x), np.nan, (x < critical) + share * (x == critical))

        # The slope is taken over the sizes that the critical value may truly have.
        sizes = _plausible_sizes(alpha, m)
        low, power, high = (np.nanmean(rejects(values, size)) for size in sizes)
        own, twin = np.nan_to_num([rejects(values, alpha) - power, rejects(null, alpha) - alpha])
        return cls(power, own / n - twin / m * (high - low) / np.ptp(sizes))

    @property
    def standard_error(self) -> float:
        return np.sqrt((self.errors**2).sum())


def _plausible_sizes(alpha: float, count: int) -> np.ndarray:
    return np.clip(alpha + np.array([-2, 0, 2]) * np.sqrt(alpha * (1 - alpha) / count), 0, 1)


def critical_value(values: np.ndarray, alpha: float) -> tuple[float, float]:
    """The alpha quantile that `Rate.adjusted` uses, and its error by the neighbouring ones."""
    x = np.sort(values[~np.isnan(values)])
    if len(x) * alpha < 1:
        return np.nan, np.nan
    sizes = _plausible_sizes(alpha, len(x))
    low, value, high = x[np.maximum(np.ceil(sizes * len(x)).astype(int) - 1, 0)]
    return value, (high - low) / np.ptp(sizes) * np.sqrt(alpha * (1 - alpha) / len(x))
