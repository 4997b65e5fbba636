"""The cosine transform of padded series, and its frequencies in bands."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

# Bands an octave. The lowest frequencies, twice as many, each have a band to themselves.
_BANDS = 4


def _chirp(size: int, length: Array) -> Array:
    """π j² / 2n, less whole turns. j² is reduced digit by digit, or it would overflow 32 bits."""
    j, rest, bits = jnp.arange(size, dtype=jnp.uint32), jnp.uint32(0), 29 - size.bit_length()
    for shift in reversed(range(0, size.bit_length(), bits)):
        rest = ((rest << bits) + j * ((j >> shift) % 2**bits)) % (4 * length).astype(jnp.uint32)
    return np.pi / 2 * rest.astype(float) / length


def _hartley(rows: Array, points: int) -> Array:
    """A real Fourier transform that is its own inverse, but for a factor of `points`."""
    half = jnp.fft.rfft(rows, points)
    return jnp.concatenate([half.real - half.imag, (half.real + half.imag)[..., -2:0:-1]], axis=-1)


def cosines_at(places: Array, size: int, length: Array) -> Array:
    """The orthonormal cosines, with a row for each place and a column for each frequency."""
    k = jnp.arange(size)
    norms = jnp.where(k < length, jnp.sqrt((1 + (k > 0)) / length), 0)
    return norms * jnp.cos(np.pi * k * (places[:, None] + 0.5) / length)


def cosine_transform(rows: Array, length: Array) -> Array:
    """The orthonormal DCT-II of the first `length` values of each row, which are followed by zeros.

    The length is traced, so this is Bluestein's convolution, from 2jk = j² + k² - (k - j)².
    """
    size, k = rows.shape[-1], jnp.arange(rows.shape[-1])
    chirp = _chirp(size, length)
    waves = jnp.stack([jnp.cos(chirp), jnp.sin(chirp)])
    even = jnp.concatenate([waves, jnp.zeros((2, 1)), waves[:, :0:-1]], axis=1)
    # One call serves the chirp and the rows, since a short transform costs less than its start.
    chirped = jnp.pad(waves[:, None] * rows, ((0, 0), (0, 0), (0, size)))
    both = _hartley(jnp.concatenate([even[:, None], chirped], axis=1), 2 * size)
    (c, s), (u, v) = both[:, 0], both[:, 1:]
    real, imaginary = _hartley(jnp.stack([c * u + s * v, c * v - s * u]), 2 * size)[..., :size]
    angles = chirp + np.pi / 2 * k / length
    norms = jnp.where(k < length, 2 * size * jnp.sqrt(length / (1 + (k > 0))), jnp.inf)
    # XLA stores a quotient, where it would compute a cosine again for each row.
    cos, sin = jnp.stack([jnp.cos(angles), jnp.sin(angles)]) / norms
    return cos * real - sin * imaginary


def roughness(k: Array, length: Array) -> Array:
    """λ = 2 - 2 cos ω at the k-th frequency: the sum of squared differences of that cosine."""
    return 4 * jnp.sin(np.pi / 2 * k / length) ** 2


class Bands(NamedTuple):
    """Runs of frequencies that widen as they rise. Their edges do not depend on the padding."""

    counts: Array
    middles: Array

    @classmethod
    def of(cls, size: int, length: Array) -> "Bands":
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
