"""The `weights` of values whose variances differ in a known way, and the `exposure` of counts."""

import numpy as np

from jaxcp._base.checks import check_number
from jaxcp._base.tracing import debugging_aside, is_traced
from jaxcp._base.types import Data, Values
from jaxcp._base.warnings import warn
from jaxcp._inputs.input import Input, Ragged
from jaxcp._inputs.times import read_beside

# The name of the argument that the engine turns into a series' weights.
WEIGHTS = "weights"


def read_weights(series: Input, weights: Data) -> tuple[Values, Values]:
    """With time last, and how many of each series' are not zero. A trace flags what is refused."""
    with debugging_aside():
        given = read_beside("weights", series, weights)
    if is_traced(given.stored):
        return given.values, (given.values != 0).sum(axis=-1)
    stored = np.asarray(given.stored, float)
    if (wrong := (stored < 0) | np.isinf(stored)).any():
        raise ValueError(
            f"weights holds {stored[wrong][0]:g}; each must be finite and not negative, such as a "
            "number of trials. A weight of 0 skips its value."
        )
    if np.any(given.each_length != series.each_length):
        raise ValueError(f"weights must be as long as each series of {series.name}.")
    if isinstance(given.values, Ragged):
        counts = np.cumsum(np.append(0, stored != 0))[np.cumsum([0, *given.values.lengths])]
        return Ragged(stored, given.values.lengths), np.diff(counts)
    is_held = np.arange(given.length) < np.asarray(given.each_length)[..., None]
    return stored, ((stored != 0) & is_held).sum(axis=-1)


def read_exposure(counts: Input, exposure: Data) -> Values:
    """With time last. A value of it that is out of range flags only its own series."""
    if not is_traced(counts.stored):
        values = np.asarray(counts.stored, float)
        if (fractions := values[np.isfinite(values) & (values != np.round(values))]).size:
            warn(
                f"exposure takes counts of events, and {counts.name} holds {fractions[0]:g}; if "
                "those are rates, multiply them by the exposure, or leave it out."
            )
    if np.isscalar(exposure) or getattr(exposure, "shape", None) == ():
        return check_number("exposure", exposure) * np.ones(counts.length)
    return read_beside("exposure", counts, exposure).values
