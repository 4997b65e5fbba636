"""Taking out what covariates explain, before a test."""

import dataclasses
from typing import Any

import numpy as np

from jaxcp._base.tracing import is_traced
from jaxcp._base.warnings import warn
from jaxcp._engine.task import Task
from jaxcp._engine.transforms import transformed
from jaxcp._families.adjustment.fit import residuals, rows_needed
from jaxcp._inputs.containers import read
from jaxcp._inputs.covariates import read_covariates
from jaxcp._inputs.input import Input
from jaxcp._inputs.numbers import rounding_of
from jaxcp._inputs.pairing import pair

_MOST_COVARIATES = 100


def _read_covariates(x: Any, y: Any, response: Input, axis: int | None) -> Input:
    is_bare = hasattr(x, "__array_namespace__") and not hasattr(x, "dims")
    if not (is_bare and response.axis != -1 and axis is not None and x.shape == np.shape(y)):
        return read_covariates("x", x, response)
    if x.ndim == 2:
        raise ValueError(
            f"x has y's shape {x.shape}, so its columns could be covariates of all series, or one "
            "for each; pass x[None] for the first, or x.T[..., None] for the second."
        )
    own = read("x", x, axis)
    return dataclasses.replace(own.with_stored(own.stored[..., None]), features=1)


def _warn_if_short(response: Input, covariates: Input) -> None:
    if is_traced((response.stored, covariates.stored)):
        return
    needed = rows_needed(covariates.values.shape[-1])
    if response.lengths is not None:
        counts = response.lengths
    else:
        usable = np.isfinite(response.values) & np.isfinite(covariates.values).any(axis=-1)
        counts = np.where(np.isfinite(response.values).any(axis=-1), usable.sum(axis=-1), needed)
    if short := np.count_nonzero(counts < needed):
        warn(f"{short:,} series of y have fewer than {needed} times with any of x, and are NaN.")


def adjust(y: Any, x: Any, *, axis: int | None = None) -> Any:
    """y less a robust linear fit on x: a station given its neighbours, or nitrate given the flow.

    Steps in y are fitted beside x, so that they do not bias the fit, and they stay in the result.
    So part of a step that x shares with y stays too: to remove that, subtract the reference.
    The result's median is zero. Where some covariates are missing the others stand in for them,
    and a time is NaN if they tell less than half as much. Take logarithms first for a power law.

    Parameters
    ----------
    y : array_like
        A series, or a batch of them in any container. Gaps stay NaN.
    x : array_like of shape (..., n) or (..., n, d)
        Up to 100 covariates, at y's times. A table has one in each column, and a
        DataArray along the dimension that y lacks. Constant or repeated ones do no harm.
    axis : int, optional
        The time axis of y.

    Returns
    -------
    array_like
        The residuals, in the container that y came in.

    Examples
    --------
    >>> import jaxcp, numpy as np
    >>> weather, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> station = weather + 0.1 * noise + 0.5 * (np.arange(100) >= 60)
    >>> found = jaxcp.hodges_lehmann_test(jaxcp.adjust(station, weather))
    >>> int(found.location), round(float(found.shift), 1)
    (60, 0.5)
    """
    response = read("y", y, axis)
    covariates = _read_covariates(x, y, response, axis)
    if not 1 <= (count := covariates.values.shape[-1]) <= _MOST_COVARIATES:
        raise ValueError(f"x has {count} covariates; use 1 to {_MOST_COVARIATES}.")
    inputs = pair([response, covariates], share_time=True)[0]
    if np.broadcast_shapes(*(each.batch_shape for each in inputs)) != response.batch_shape:
        raise ValueError(
            f"x has the batch shape {covariates.batch_shape}, beyond y's {response.batch_shape}; "
            "put the covariates of one series along x's last axis."
        )
    _warn_if_short(*inputs)
    epsilons = np.array([rounding_of([each.stored]) for each in inputs])
    task = Task(residuals, "keep", paired=True, width=4, differentiable=False)
    return transformed(task, [response, inputs[1]], {"epsilons": epsilons})
