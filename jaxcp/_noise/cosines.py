"""The cosine transform of padded series, and its frequencies in bands."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.scans import stored
from jaxcp._base.series import take
from jaxcp._base.types import ByBand, ByFrequency, Scalar

# Bands an octave. The lowest frequencies, twice as many, each have a band to themselves.
_BANDS = 4
# Up to this size, series of one length are transformed sooner by a matrix than one by one.
_MATRIX_UP_TO = 512
# The matrix is built from the sines and cosines of every 16th place, and of the 16 between.
_STRIDE = 16


def _multiples(size: int, factor: Array, modulus: Scalar) -> Array:
    """k · factor % modulus for k < size, digit by digit, or it would overflow 32 bits."""
    k, rest, bits = jnp.arange(size, dtype=jnp.uint32), jnp.uint32(0), 29 - size.bit_length()
    factor, modulus = factor.astype(jnp.uint32), modulus.astype(jnp.uint32)
    for shift in reversed(range(0, size.bit_length(), bits)):
        rest = lax.rem((rest << bits) + factor * ((k >> shift) % 2**bits), modulus)
    return rest


def _hartley(rows: Array, points: int) -> Array:
    """A real Fourier transform that is its own inverse, but for a factor of `points`."""
    half = jnp.fft.rfft(rows, points)
    return jnp.concatenate([half.real - half.imag, (half.real + half.imag)[..., -2:0:-1]], axis=-1)


def cosines_at(places: Array, size: int, length: Scalar) -> Array:
    """The orthonormal cosines, with a row for each place and a column for each frequency."""
    k = jnp.arange(size)
    norms = jnp.where(k < length, jnp.sqrt((1 + (k > 0)) / length), 0)
    return norms * jnp.cos(np.pi * k * (places[:, None] + 0.5) / length)


def _basis(size: int, length: Scalar) -> Array:
    """`cosines_at` every place, by cos(a + b) = cos a cos b - sin a sin b: shape (size, size)."""
    k, twice = jnp.arange(size), np.r_[0 : 2 * size : 2 * _STRIDE, 1 : 2 * _STRIDE : 2]
    angles = np.pi / 2 * (twice[:, None] * k % (4 * length)) / length
    cos, sin = stored(jnp.cos(angles), jnp.sin(angles))
    a, b = np.s_[:-_STRIDE, None], np.s_[-_STRIDE:]
    norms = jnp.where(k < length, jnp.sqrt((1 + (k > 0)) / length), 0)
    return (norms * (cos[a] * cos[b] - sin[a] * sin[b])).reshape(-1, size)[:size]


def _by_convolution(rows: Array, length: Scalar, is_tangent: bool = False) -> Array:
    """The length is traced, so this is Bluestein's form, from 2jk = j² + k² - (k - j)²."""
    size, k = rows.shape[-1], jnp.arange(rows.shape[-1])
    # π k² / 2n, less whole turns.
    chirp = np.pi / 2 * _multiples(size, k, 4 * length).astype(float) / length
    waves = jnp.stack([jnp.cos(chirp), jnp.sin(chirp)])
    even = jnp.concatenate([waves, jnp.zeros((2, 1)), waves[:, :0:-1]], axis=1)
    chirped = jnp.pad(waves[:, None] * rows, ((0, 0), (0, 0), (0, size)))
    if is_tangent:
        # To be transposed, the transform must be seen to be linear in the rows.
        (c, s), (u, v) = (_hartley(each, 2 * size) for each in (even, chirped))
    else:
        # One call serves the chirp and the rows, since a short transform costs less than its start.
        both = _hartley(jnp.concatenate([even[:, None], chirped], axis=1), 2 * size)
        (c, s), (u, v) = both[:, 0], both[:, 1:]
    real, imaginary = _hartley(jnp.stack([c * u + s * v, c * v - s * u]), 2 * size)[..., :size]
    angles = chirp + np.pi / 2 * k / length
    norms = jnp.where(k < length, 2 * size * jnp.sqrt(length / (1 + (k > 0))), jnp.inf)
    # XLA stores a quotient, where it would compute a cosine again for each row.
    cos, sin = jnp.stack([jnp.cos(angles), jnp.sin(angles)]) / norms
    return cos * real - sin * imaginary


_transform = jax.custom_batching.custom_vmap(lambda rows, length: _by_convolution(rows, length))


@_transform.def_vmap
def _of_block(_: int, is_mapped: list[bool], rows: Array, length: Scalar) -> tuple[Array, bool]:
    if is_mapped[1] or rows.shape[-1] > _MATRIX_UP_TO:
        axes = [0 if each else None for each in is_mapped]
        return jax.vmap(_by_convolution, axes)(rows, length), True
    return jnp.matmul(rows, _basis(rows.shape[-1], length), precision="highest"), True


@jax.custom_jvp
def cosine_transform(rows: Array, length: Scalar) -> Array:
    """The orthonormal DCT-II of the first `length` values of each row, which are followed by zeros.

    Under `vmap`, a block of short series with one length shares one product of matrices.
    """
    return _transform(rows, length)


# A batching rule has no transpose, so derivatives go round it.
cosine_transform.defjvps(
    lambda tangent, _, rows, length: _by_convolution(tangent, length, True), None
)


def step_transform(size: int, length: Scalar, split: Scalar) -> ByFrequency:
    """That of a centred unit step after `split` values: -sin(π k s / n) / (√(2n) sin(π k / 2n))."""
    k, n = jnp.arange(size), length.astype(float)
    # A block of series shares these, and each looks up its own.
    sines, halves = stored(jnp.sin(np.pi * k / n), jnp.sin(np.pi / 2 * k / n))
    norms = jnp.where((k > 0) & (k < length), -jnp.sqrt(2 * n) * halves, jnp.inf)
    turns = _multiples(size, split, 2 * length).astype(jnp.int32)
    is_late = turns >= length
    return jnp.where(is_late, -1, 1) * take(sines, turns - is_late * length) / norms


def roughness(k: Array, length: Scalar) -> Array:
    """λ = 2 - 2 cos ω at the k-th frequency: the sum of squared differences of that cosine."""
    return 4 * jnp.sin(np.pi / 2 * k / length) ** 2


class Bands(NamedTuple):
    """Runs of frequencies that widen as they rise. Their edges do not depend on the padding."""

    counts: ByBand
    middles: ByBand

    @classmethod
    def of(cls, size: int, length: Scalar) -> "Bands":
        widths = np.concatenate([np.full(count, width) for _, count, width in _octaves(size)])
        starts = widths.cumsum() - widths
        counts = jnp.clip(length - starts, 0, widths).astype(float)
        return cls(counts, jnp.minimum(starts + (counts - 1) / 2, length))


def _octaves(size: int) -> list[tuple[int, int, int]]:
    """The first frequency of each, and the number and width of its bands."""
    widths = 2 ** np.arange(1, ((size - 1) // _BANDS).bit_length())
    return [(0, 2 * _BANDS, 1), *((_BANDS * w, _BANDS, w) for w in widths.tolist())]


def band_products(first: Array, second: Array) -> Array:
    """For each band, the products of each row of one array with each row of the other."""
    octaves = _octaves(first.shape[1])
    padding = ((0, 0), (0, 2 * _BANDS * octaves[-1][2] - first.shape[1]))
    both, products = [jnp.pad(rows, padding) for rows in (first, second)], []
    for start, count, width in octaves:
        a, b = (rows[:, start : start + count * width].reshape(-1, count, width) for rows in both)
        products.append(jnp.einsum("ibk,jbk->bij", a, b))
    return jnp.concatenate(products)


def band_sums(values: Array) -> Array:
    """From (..., size) to (..., bands)."""
    size, octaves = values.shape[-1], _octaves(values.shape[-1])
    widths = np.concatenate([np.full(count, width) for _, count, width in octaves])
    if size <= _MATRIX_UP_TO:
        band = np.repeat(np.arange(len(widths)), widths)[:size]
        return values @ (band[:, None] == np.arange(len(widths))).astype(values.dtype)
    values = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, widths.sum() - size)])
    parts = (
        values[..., start : start + count * width].reshape(*values.shape[:-1], count, width)
        for start, count, width in octaves
    )
    return jnp.concatenate([each.sum(axis=-1) for each in parts], axis=-1)
