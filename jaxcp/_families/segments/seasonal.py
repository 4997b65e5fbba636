"""Changes in the size or timing of the seasons: breaks in a regression on their harmonics."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.series import Series, centre, take
from jaxcp._partition.evidence import Changes
from jaxcp._partition.linear import linear_model
from jaxcp._partition.regression import find_breaks, weighted, wild_limit
from jaxcp._partition.rules import Rules
from jaxcp._ranks.splits import centred_times, coefficient, standardised_bridge
from jaxcp._seasons.backfit import HARMONICS, waves_at
from jaxcp._seasons.cycles import Season


def _steady_times(season: Season, series: Series) -> Array:
    """A fitted period takes up half of a shift in timing, so a whole one nearby is preferred.

    It is refused if the phase drifts against it, more like a line than like a step.
    """
    whole = series.rows / jnp.maximum(jnp.round(season.period), 2)
    cos, sin = waves_at(whole, series)[::HARMONICS]
    a, b = coefficient(series.values, cos), coefficient(series.values, sin)
    leads = centre((series.values - a * cos - b * sin) * (b * cos - a * sin), series.observed)
    times = centred_times(series)
    step = jnp.max(standardised_bridge(leads, series, False) ** 2, where=series.observed, initial=0)
    slips = jnp.abs(jnp.diff(take(whole - season.times, jnp.array([0, series.length - 1]))))[0]
    return jnp.where(
        (slips < 0.5) & (step > coefficient(leads, times) * (leads @ times)), whole, season.times
    )


def fit_seasonal(series: Series, season: Season, seeks: Array, rules: Rules, most: int) -> Changes:
    """`series` has its seasons but not its levels. A part has a cycle or more."""
    times = jnp.where(seeks, _steady_times(season, series), season.times)
    waves = waves_at(times, series)[np.array([0, 1, HARMONICS, HARMONICS + 1])]
    cycle = (
        jnp.nan_to_num(season.period) * series.length / (take(series.rows, series.length - 1) + 1)
    )
    min_size = jnp.maximum(jnp.round(cycle).astype(int), rules.min_size + 2 * len(waves))
    values = series.values / wild_limit(series.values, series.observed)
    rows = jnp.column_stack([jnp.nan_to_num(waves.T), series.observed, values])
    rows = jnp.where(series.observed[:, None], rows, 0)
    plain = linear_model(rows, series.length, jnp.zeros(()), len(waves))
    model = weighted(plain, rows, None, rules.is_dependent)
    found = find_breaks(model, rules._replace(min_size=min_size.astype(jnp.int32)), most)
    is_kept = found.partition.is_change & jnp.isfinite(season.period)
    return found._replace(partition=found.partition.keeping(is_kept))
