"""What the default's blocks miss, from the noise of the influence values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.scans import in_blocks
from jaxcp._base.series import standardise
from jaxcp._families.bootstrap.routes import Influence
from jaxcp._noise.dependence import finite_sample_factor, fit_dependence
from jaxcp._noise.model import MEAN
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import DefaultBlocks


class Linear(NamedTuple):
    """One sample's part in the linear approximation of an entry, in units of `unit`."""

    scores: Array  # Standardised.
    unit: Array
    variance: Array  # By the noise model.
    degrees: Array
    drawn_variance: Array  # What the blocks give it.
    third_moment: Array
    is_persistent: Array


def standardised(sample: Sample, values: Array) -> tuple[Array, Array]:
    z, unit = standardise(sample.series(sample.centred(values)))
    deviation = jnp.sqrt((z**2).sum() / sample.length)
    return z / jnp.where(deviation > 0, deviation, 1), unit * deviation


def _linear_part(values: Array, fallback: Array, groups: Sample, block: Array) -> Linear:
    """Where ties leave no influence values, the data show the dependence."""
    scores, unit = standardised(groups, values)
    scores, n = jnp.where(unit > 0, scores, fallback), groups.length
    noise = fit_dependence(scores, n, fitted=MEAN.degrees)
    sums = jnp.where(groups.observed, groups.block_sums(scores, block), 0) / n
    # Seasonal means take this share of the residuals' variance, beyond what one mean does.
    left = (n - groups.season_count) / (n - 1)
    variance = noise.long_run_variance * finite_sample_factor(noise.inflation, n, True) / (n * left)
    # A variance errs by (kurtosis - 1) / n, of which the acceleration follows skewness² / n.
    excess = jnp.maximum((scores**4).sum() / n - ((scores**3).sum() / n) ** 2 - 3, 0)
    degrees = left / (1 / noise.degrees + excess * jnp.maximum(noise.inflation, 1) / (2 * n))
    moments = (sums**2).sum() / block, (sums**3).sum() / block
    return Linear(scores, unit, variance, degrees, *moments, noise.is_persistent(n))


def in_groups(sample: Sample, influence: Influence) -> Array:
    """Each series and column of the data, summed in the influence values' groups."""
    groups, size, _ = influence
    sums = in_blocks(sample.centred(sample.rows.T), size).sum(axis=1)
    return jax.vmap(lambda each: standardised(groups, each)[0], 1)(sums)


def linear_parts(sample: Sample, influence: Influence) -> tuple[Linear, Array]:
    """For each entry; and scores to tilt along, which are theirs and the first series'."""
    (groups, size, _), data = influence, in_groups(sample, influence)[0]
    block = DefaultBlocks()._length(sample.length) // size
    parts = jax.vmap(lambda row: _linear_part(row, data, groups, block), 1)(groups.values[0])
    return parts, jnp.concatenate([parts.scores, data[None]])


class Correction(NamedTuple):
    """For one entry."""

    ratio: Array  # The standard error over the draws' deviation.
    inverse_degrees: Array
    acceleration: Array

    @classmethod
    def of(cls, parts: list[Linear]) -> "Correction":
        units = jnp.stack([part.unit for part in parts])
        units = jnp.where(units.max() > 0, units / units.max(), 1)
        variances, degrees, drawn, third = (
            jnp.stack(each) for each in list(zip(*parts, strict=True))[2:6]
        )
        variances, drawn = variances * units**2, drawn @ units**2
        ratio = jnp.sqrt(jnp.where(drawn > 0, variances.sum() / drawn, 1))
        # Welch and Satterthwaite's rule, for independent samples.
        inverse_degrees = jnp.nan_to_num((variances**2 / degrees).sum() / variances.sum() ** 2)
        return cls(ratio, inverse_degrees, jnp.nan_to_num(third @ units**3 / (6 * drawn**1.5)))
