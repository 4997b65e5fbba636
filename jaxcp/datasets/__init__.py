"""Small public-domain series, as distributed with statsmodels. Any test accepts them."""

import dataclasses
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from jaxcp._base.extras import require
from jaxcp._base.types import Values
from jaxcp._inputs.input import TimedSeries

if TYPE_CHECKING:
    import pandas

__all__ = ["Dataset", "el_nino", "nile", "us_gdp_growth", "us_inflation"]


@dataclasses.dataclass(frozen=True, eq=False)
class Dataset(TimedSeries):
    """A series with its times, which label the results on it.

    Attributes
    ----------
    values, times
        NumPy arrays of one length.
    name, source
        What was measured, with its unit, and who published it.

    Examples
    --------
    >>> import jaxcp
    >>> nile = jaxcp.datasets.nile()
    >>> nile.name, float(nile.to_series()[1899])
    ('Nile flow (10⁸ m³)', 774.0)
    """

    name: str
    source: str

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int | slice | np.ndarray) -> Values:
        return self.values[index]

    def to_series(self) -> "pandas.Series":
        """The values as a pandas Series, indexed by time."""
        return require("pandas", "labelled").Series(self.values, self.times, name=self.name)


def _load(file: str, time_type: str, name: str, source: str) -> Dataset:
    lines = resources.files(__name__).joinpath(file).read_text(encoding="utf-8").splitlines()
    times, values = np.loadtxt(lines[1:], dtype=str, delimiter=",", unpack=True)
    return Dataset(values.astype(float), times.astype(time_type), name, source)


def nile() -> Dataset:
    """The annual flow of the Nile at Aswan, 1871 to 1970.

    Returns
    -------
    Dataset

    References
    ----------
    Cobb (1978), The problem of the Nile, Biometrika 65, 243-251.

    Examples
    --------
    >>> import jaxcp
    >>> len(jaxcp.datasets.nile())
    100
    """
    source = "Cobb (1978), The problem of the Nile, Biometrika 65, 243-251"
    return _load("nile.csv", "int64", "Nile flow (10⁸ m³)", source)


def us_inflation() -> Dataset:
    """Quarterly US consumer price inflation at an annual rate, 1959 Q2 to 2009 Q3.

    Returns
    -------
    Dataset

    References
    ----------
    Federal Reserve Bank of St. Louis (FRED), compiled by Skipper Seabold.

    Examples
    --------
    >>> import jaxcp
    >>> len(jaxcp.datasets.us_inflation())
    202
    """
    source = "Federal Reserve Bank of St. Louis (FRED), compiled by Skipper Seabold"
    return _load("us_inflation.csv", "datetime64[s]", "US inflation (%)", source)


def us_gdp_growth() -> Dataset:
    """Quarterly growth of real US GDP at an annual rate, 1959 Q2 to 2009 Q3.

    Returns
    -------
    Dataset

    References
    ----------
    Federal Reserve Bank of St. Louis (FRED), compiled by Skipper Seabold.

    Examples
    --------
    >>> import jaxcp
    >>> len(jaxcp.datasets.us_gdp_growth())
    202
    """
    source = "Federal Reserve Bank of St. Louis (FRED), compiled by Skipper Seabold"
    return _load("us_gdp_growth.csv", "datetime64[s]", "US GDP growth (%)", source)


def el_nino() -> Dataset:
    """Monthly sea surface temperature in the Niño 1+2 region, 1950 to 2010.

    Returns
    -------
    Dataset

    References
    ----------
    NOAA National Weather Service, ERSST v3b.

    Examples
    --------
    >>> import jaxcp
    >>> len(jaxcp.datasets.el_nino())
    732
    """
    source = "NOAA National Weather Service, ERSST v3b"
    return _load("el_nino.csv", "datetime64[s]", "Sea surface temperature (°C)", source)
