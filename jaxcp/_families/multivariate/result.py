"""The result of `multivariate_shift_test`."""

from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.types import Values
from jaxcp._results.resampled import LocatedResult
from jaxcp._results.result import GIVEN_DIM, result_class

# The print-out lists this many coordinates, the strongest first.
_PRINTED = 3


@result_class
class MultivariateResult(LocatedResult):
    """The result of `multivariate_shift_test`. Each number has the shape of the batch.

    Attributes
    ----------
    statistic, pvalue, log_pvalue, degrees_of_freedom
        The test, and the degrees of freedom of the long-run variance that it allows for.
    long_memory_pvalue
        The p-value if the noise may have long memory, as ``variance="long-memory"`` gives it.
    location, label
        The number of observations before the change, and the label of the first after it.
    null_distribution, draws_used
        A bootstrap's draws of the statistic, and their number; else None.
    valid, status
        Whether the series was tested, and its `Status` flags.
    shift, coordinate_pvalues
        For each coordinate, along a last axis: its Hodges-Lehmann shift at `location`, and the
        asymptotic p-value of its own test, with Šidák's adjustment. A constant one has 0 and 1.
    coordinates
        Their names, or their positions.

    Examples
    --------
    >>> import jaxcp
    >>> months = jaxcp.datasets.el_nino().values.reshape(-1, 12)
    >>> result = jaxcp.multivariate_shift_test(months)
    >>> int(result.location), result.shift.shape, result.coordinate_pvalues.shape
    (26, (12,), (12,))
    """

    shift: Values
    coordinate_pvalues: Values

    _columns: ClassVar[tuple[str, ...]] = (*LocatedResult._columns, "shift", "coordinate_pvalues")
    _inner_dims: ClassVar[dict[str, str]] = dict.fromkeys(
        ("shift", "coordinate_pvalues"), GIVEN_DIM
    )

    @property
    def coordinates(self) -> Sequence[Hashable]:
        names = self._labels.coordinates
        return range(self.shift.shape[-1]) if names is None else names

    def _estimate_is_zero(self) -> Values:
        xp, strongest = self.shift.__array_namespace__(), self.coordinate_pvalues.argmin(axis=-1)
        return xp.take_along_axis(self.shift, strongest[..., None], axis=-1)[..., 0] == 0

    def _title(self) -> str:
        return "Test for a shift in any coordinate"

    def _details(self) -> list[tuple[str, str]]:
        strongest = np.argsort(self.coordinate_pvalues, kind="stable")[:_PRINTED]
        lines = [
            (
                as_text(self.coordinates[j]),
                f"shift {self.shift[j]:+.4g}, p-value {self.coordinate_pvalues[j]:.2g}",
            )
            for j in strongest
        ]
        return super()._details() + [(f"coordinate {name}", text) for name, text in lines]
