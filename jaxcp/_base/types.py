"""Names for the kinds of values that cross the library's boundary."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Protocol, TypeAlias

from jax import Array
from jax.typing import ArrayLike

if TYPE_CHECKING:
    import pandas


class HasValues(Protocol):
    """A labelled container, such as a data set of this package."""

    @property
    def values(self) -> object: ...


# One series or a batch, in any container of `docs/data.md`.
Data: TypeAlias = ArrayLike | Iterable[object] | HasValues
# A NumPy array or scalar for host input, a JAX array otherwise.
Values: TypeAlias = Any
# Nested tuples, lists, dicts and registered classes, with arrays for leaves.
PyTree: TypeAlias = Any
# The shapes of one row in a kernel, where `size` is the padded length. `vmap` makes a block.
Scalar: TypeAlias = Annotated[Array, "()"]
ByTime: TypeAlias = Annotated[Array, "(size,)"]
ByRank: TypeAlias = Annotated[Array, "(size,), from the lowest value up"]
BySplit: TypeAlias = Annotated[Array, "(size,), for the splits after 1, 2... values"]
ByFrequency: TypeAlias = Annotated[Array, "(size,), for the cosines with 0, 1... half waves"]
ByBand: TypeAlias = Annotated[Array, "(bands,)"]
BySpectrum: TypeAlias = Annotated[Array, "(spectra,)"]
BeforeAfter: TypeAlias = Annotated[Array, "(2,), for the two sides of a split"]
# JAX does not export this class in a form that type checkers accept.
Device: TypeAlias = Any
# These need pandas, which is optional.
Index: TypeAlias = "pandas.Index"
Frame: TypeAlias = "pandas.DataFrame"
