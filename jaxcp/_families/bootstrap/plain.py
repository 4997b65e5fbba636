"""How a plain function of the user's serves the bootstrap: by being evaluated many times."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.series import precision, standardise, take
from jaxcp._base.staging import Stageable, Staged
from jaxcp._base.types import PyTree
from jaxcp._families.bootstrap.layout import Layout
from jaxcp._families.bootstrap.routes import (
    CACHED_VALUES,
    USE_JAX,
    Influence,
    Route,
    in_chunks,
    series_by_series,
    staged_numbers,
    tilted_weights,
)
from jaxcp._ranks.ordering import count_below
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import group_size

# A jackknife sees nothing if its differences are within this many rounding errors.
_LEAST_DIFFERENCE = 64
# Then every third value is replaced, and if that does not move the statistic either, every one.
_REPLACED = 3
# A stretch is repeated to the length of the series so many times, and resampled so many.
_REPEATS, PART_DRAWS = 32, 48
_FIX = f"{USE_JAX} It gets one series of each input, unless that is passed as Columns."


@dataclasses.dataclass(frozen=True)
class Plain(Stageable):
    """A user's function of whole series. A jackknife deletes each of about `groups` groups."""

    function: Callable[..., PyTree]
    paired: bool
    shortest: int
    groups: int | None
    widths: tuple[tuple[int, ...], ...] = ()  # For each input, nothing or its number of columns.

    def for_counts(self, counts: Sequence[int], fix: str = _FIX) -> tuple[Staged, Layout]:
        shapes = [(n, *width) for n, width in zip(counts, self.widths, strict=True)]
        return staged_numbers(self.function, shapes, fix)

    def stage(self, counts: tuple[int, ...]) -> "_StagedPlain":
        # A shorter series is flagged, and must not make the function fail.
        counts = tuple(max(n, self.shortest) for n in counts)
        whole, layout = self.for_counts(counts)
        deleted, shortened = [], []
        for i in range(0 if self.groups is None else 1 if self.paired else len(counts)):
            deleted.append(int(group_size(counts[i], self.groups or 1)))
            fewer = [n - deleted[i] * (self.paired or i == j) for j, n in enumerate(counts)]
            fix = "It must take shorter series too, for the jackknife; use len(x)."
            function, own = self.for_counts(fewer, fix)
            shortened.append(function)
            if own != layout:
                raise TypeError("The statistic's outputs must have one shape at any length.")
        return _StagedPlain(whole, tuple(deleted), tuple(shortened), counts, self.paired)


@dataclasses.dataclass(frozen=True)
class _StagedPlain(Route):
    whole: Staged
    deleted: tuple[int, ...]
    shortened: tuple[Staged, ...]
    counts: tuple[int, ...] = ()
    paired: bool = True

    def _cut(self, values: Array, input_: int) -> Array:
        count = self.counts[input_]
        widths = [(0, max(count - len(values), 0))] + [(0, 0)] * (values.ndim - 1)
        return jnp.pad(values, widths)[:count]

    def value(self, samples: list[Sample]) -> Array:
        return self.whole(*(x for sample in samples for x in sample.values))

    def influence(self, samples: list[Sample]) -> list[Influence]:
        def of_sample(i: int) -> Influence:
            rows = series_by_series(lambda route, given: route._jackknife(given, i), self, samples)
            groups = Sample((rows,), jnp.array(len(rows)), samples[i].seasons)
            return Influence(groups, self.deleted[i])

        return list(map(of_sample, range(len(samples))))

    def _jackknife(self, samples: list[Sample], i: int) -> Array:
        n, d = self.counts[i], self.deleted[i]
        starts = _group_starts(n, d)

        def without(start: Array) -> Array:
            kept = [s.values for s in samples]
            is_before = samples[i].time[d:] - d < start
            kept[i] = tuple(jnp.where(is_before, x[:-d].T, x[d:].T).T for x in kept[i])
            return self.shortened[i](*(x for values in kept for x in values))

        most = CACHED_VALUES // samples[i].rows.size
        return _differences(in_chunks(jax.vmap(without), jnp.asarray(starts), most)) * (d - n) / d

    def scores(self, sample: Sample) -> Influence:
        rows, is_tied = series_by_series(_StagedPlain._scores, self, sample)
        return Influence(Sample((rows,), jnp.array(len(rows))), self.deleted[0], is_tied)

    def _scores(self, sample: Sample) -> tuple[Array, Array]:
        """Where ties or rounding hide the loss of one group, many values are replaced by it."""
        n, d, time = self.counts[0], self.deleted[0], sample.time
        jackknife = self._jackknife([sample], 0)

        def replaced(state: tuple[Array, Array]) -> tuple[Array, Array]:
            def of_groups(starts: Array) -> Array:
                own = starts[:, None] + time // state[1] % d
                return self._at([sample], [jnp.where(time % state[1] == 0, own, time)])

            most = CACHED_VALUES // sample.rows.size
            found = _differences(in_chunks(of_groups, jnp.asarray(_group_starts(n, d)), most))
            return found, state[1] // _REPLACED * ~found.any()

        # The function may itself subtract what the values share, and so hide its rounding.
        spreads = jax.vmap(lambda row: standardise(sample.series(row))[1])(sample.rows)
        errors = _LEAST_DIFFERENCE * precision().eps * jnp.abs(sample.rows).max(axis=1)
        is_coarse, is_tied = (errors > spreads * d / n).any(), ~jackknife.any()
        start = jackknife, jnp.int32(_REPLACED) * (is_tied | is_coarse)
        return lax.while_loop(lambda state: state[1] > 0, replaced, start)[0], is_tied

    def part(self, sample: Sample, start: Array, stop: Array) -> tuple[Array, Array]:
        """The function takes one length, so the stretch is repeated, with all its values alike."""
        n, count = self.counts[0], jnp.maximum(stop - start, 1)

        def of_copies(copies: Array) -> Array:
            keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), copies)
            drawn = jax.vmap(lambda key: jax.random.uniform(key, (n,), jnp.float32))(keys) * count
            in_turn = copies[:, None] * n + sample.time
            places = jnp.where(copies[:, None] < _REPEATS, in_turn, drawn.astype(jnp.int32))
            return series_by_series(Route._at, self, [sample], [start + places % count])[:, 0]

        copies = jnp.arange(_REPEATS + PART_DRAWS, dtype=jnp.int32)
        values = in_chunks(of_copies, copies, CACHED_VALUES // sample.rows.size)
        values = jnp.where(jnp.isfinite(values), values, jnp.nan)
        # About the first, so that equal values give exactly their own.
        first = jnp.nanmax(values[:_REPEATS])
        variance = jnp.nanvar(values[_REPEATS:] - first, ddof=1) * n / count
        return first + jnp.nanmean(values[:_REPEATS] - first), variance

    def attained(self, samples: list[Sample], scores: list[Array], is_needed: Array) -> Array:
        def if_needed(route: _StagedPlain, is_needed: Array, *given: Any) -> Array:
            blank = jnp.full(jax.eval_shape(route._tilted, *given).shape, jnp.nan, float)
            return lax.cond(is_needed, route._tilted, lambda *_: blank, *given)

        return series_by_series(if_needed, self, is_needed, samples, scores)

    def _tilted(self, samples: list[Sample], scores: list[Array]) -> Array:
        def systematic_resample(weights: Array, n: int, d: int) -> Array:
            totals, count = jnp.cumsum(weights), len(weights)
            groups = count_below(totals, (jnp.arange(count) + 0.5) * totals[-1] / count)
            return (
                take(jnp.asarray(_group_starts(n, d)), groups)[:, None] + jnp.arange(d)
            ).ravel()[:n]

        def of_tilts(weights: list[Array]) -> Array:
            parts = zip(weights, self.counts, self.deleted, strict=False)
            resample = jax.vmap(systematic_resample, (0, None, None))
            return self._at(samples, [resample(*each) for each in parts])

        most = CACHED_VALUES // samples[0].rows.size
        return in_chunks(of_tilts, list(map(tilted_weights, scores)), most)

    def shuffled(self, samples: list[Sample]) -> Array:
        def dealt(time: Array, piles: int) -> Array:
            return jnp.concatenate([time[i::piles][:: (-1) ** i] for i in range(piles)])

        return self._at(samples, [jnp.stack([dealt(s.time, 3), dealt(s.time, 7)]) for s in samples])


def _differences(values: Array) -> Array:
    """Each column less its largest, or zero where that is undefined or lost in rounding."""
    largest = jnp.nanmax(jnp.where(jnp.isfinite(values), values, jnp.nan), axis=0)
    found = jnp.where(jnp.isfinite(values), values - largest, 0)
    return found * (found.min(axis=0) < -_LEAST_DIFFERENCE * precision().eps * jnp.abs(largest))


def _group_starts(n: int, size: int) -> np.ndarray:
    count = -(-n // size)
    return np.minimum(np.arange(count) * n // count, n - size).astype(np.int32)
