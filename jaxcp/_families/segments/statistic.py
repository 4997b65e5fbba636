"""Several changes in one padded series."""

import jax.numpy as jnp
from jax import Array

from jaxcp._base.series import Series, is_constant, require_countable, take
from jaxcp._base.status import flags
from jaxcp._calibration.noise import SHORTEST
from jaxcp._calibration.variance import fit_dependence
from jaxcp._families.segments.accounts import answers, best_answer
from jaxcp._families.segments.evidence import Rules, drifts
from jaxcp._families.segments.fits import model_of, noise_floor, with_own_rho
from jaxcp._families.segments.partitions import uncut
from jaxcp._families.segments.preparation import prepare
from jaxcp._families.segments.result import Segmentation
from jaxcp._families.segments.sizes import describe_parts, measure_shifts

# With min_size="auto", a part has an eighth of the series, within these limits.
AUTO_SIZES = (3, 5)


def find_changes(
    series: Series, *, alpha: Array, min_size: int | str, max_changes: int, trend: bool | str
) -> Segmentation:
    require_countable(len(series.values) ** 2 // 4)
    n = series.length
    fewest, most = AUTO_SIZES if isinstance(min_size, str) else (min_size, min_size)
    size = jnp.clip(n // 8, fewest, most).astype(jnp.int32)
    data = prepare(series, size)
    rules = Rules(alpha, size, drifts(data.smooth), data.mostly_moves)
    answer = best_answer(data, answers(data, uncut(series, fewest), rules, trend), rules)
    partition, found = answer.partition, answer.partition.cuts
    model = model_of(data.smooth, answer.lines)

    index = jnp.arange(len(partition.bounds) + max_changes)
    strongest = jnp.argsort(
        jnp.where((index >= 1) & (index <= found), take(answer.log_pvalues, index), jnp.inf)
    )
    kept = jnp.sort(jnp.where(index < found, strongest, len(index))[:max_changes])
    is_kept = kept <= found
    reported = partition.keeping(
        jnp.zeros(len(partition.bounds), bool).at[kept].set(True, mode="drop")
    )
    levels, slopes = describe_parts(data, model, reported, max_changes + 1)
    shifts = measure_shifts(data, with_own_rho(model, partition), partition, kept)

    noise = fit_dependence(model.residuals(partition), n, fitted=1)
    is_clean = noise.variance <= noise_floor()
    return Segmentation(
        count=reported.cuts,
        locations=jnp.where(is_kept, take(partition.bounds, kept), -1).astype(int),
        shifts=jnp.where(is_kept, shifts, jnp.nan),
        pvalues=jnp.where(is_kept, jnp.exp(take(answer.log_pvalues, kept)), jnp.nan),
        trend=answer.lines,
        levels=levels,
        slopes=slopes,
        _span=jnp.stack([series.times[0], take(series.times, n - 1)]),
        status=flags(
            too_short=n < max(2 * fewest, SHORTEST),
            constant=is_constant(series),
            bad_variance=~((alpha > 0) & (alpha < 1)),
            separated=is_clean,
            persistent=noise.is_persistent(n) & ~is_clean,
            max_changes=found >= max_changes,
        ),
    )
