"""Names for the kinds of values that cross the library's boundary."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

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
# JAX does not export this class in a form that type checkers accept.
Device: TypeAlias = Any
# These need pandas, which is optional.
Index: TypeAlias = "pandas.Index"
Frame: TypeAlias = "pandas.DataFrame"
