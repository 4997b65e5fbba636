"""Statistics with a quick route through `bootstrap` and `change_test`, for series of any lengths.

Each is also a plain function of its series, or of each series in a batch.
"""

from collections.abc import Callable

from jaxcp._base.checks import check_integer, check_number
from jaxcp._base.types import Data, PyTree, Values
from jaxcp._families.bootstrap import quick as _quick

__all__ = ["autocorrelation", "correlation", "mean", "median", "of_means", "quantile", "std"]


@_quick.Means("the mean", 1, _quick.mean_terms).as_route_of
def mean(x: Data) -> Values:
    """The arithmetic mean.

    Parameters
    ----------
    x : array_like
        The series.

    Examples
    --------
    >>> import jaxcp
    >>> float(jaxcp.statistics.mean([1, 2, 6]))
    3.0
    """
    return mean.route(x)


@_quick.Means("the standard deviation", 1, _quick.spread_terms).as_route_of
def std(x: Data) -> Values:
    """The standard deviation, with the divisor n.

    Parameters
    ----------
    x : array_like
        The series.

    Examples
    --------
    >>> import jaxcp
    >>> float(jaxcp.statistics.std([1, 5]))
    2.0
    """
    return std.route(x)


@_quick.Quantile("the median", 1, 0.5).as_route_of
def median(x: Data) -> Values:
    """The middle value, or the mean of the middle two.

    Parameters
    ----------
    x : array_like
        The series.

    Examples
    --------
    >>> import jaxcp
    >>> float(jaxcp.statistics.median([1, 2, 6]))
    2.0
    """
    return median.route(x)


@_quick.Means("the correlation", 2, _quick.correlation_terms).as_route_of
def correlation(x: Data, y: Data) -> Values:
    """Pearson's correlation.

    Parameters
    ----------
    x, y : array_like
        Two series with the same times.

    Examples
    --------
    >>> import jaxcp
    >>> round(float(jaxcp.statistics.correlation([1, 2, 3], [1, 3, 2])), 2)
    0.5
    """
    return correlation.route(x, y)


def quantile(q: float) -> Callable[..., Values]:
    """The statistic that is a quantile, interpolated linearly as in NumPy.

    Parameters
    ----------
    q : float
        Its level, from 0 to 1.

    Examples
    --------
    >>> import jaxcp
    >>> float(jaxcp.statistics.quantile(0.75)([1, 2, 6]))
    4.0
    """
    return _quick.Quantile(f"the {q} quantile", 1, check_number("q", q, 0, 1, closed=True))


def autocorrelation(lag: int = 1) -> Callable[..., Values]:
    """The statistic that is the correlation of x[:-lag] and x[lag:], whose pairs are kept whole.

    Parameters
    ----------
    lag : int
        How many values apart they are.

    Examples
    --------
    >>> import jaxcp
    >>> round(float(jaxcp.statistics.autocorrelation(1)(jaxcp.datasets.nile())), 2)
    0.51
    """
    lag = check_integer("lag", lag, 1)
    return _quick.Means(f"the lag-{lag} autocorrelation", 1, _quick.correlation_terms, lag)


def of_means(terms: Callable[..., PyTree], combine: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """The statistic ``combine(*means)``, of the means of the arrays that ``terms(*data)`` returns.

    Parameters
    ----------
    terms : callable
        A JAX function of the series, which returns arrays that are made value by value.
    combine : callable
        A differentiable JAX function of their means, which returns a number, or any pytree.

    Examples
    --------
    >>> import jaxcp
    >>> sharpe = jaxcp.statistics.of_means(lambda x: (x, x**2), lambda m, q: m / (q - m**2) ** 0.5)
    >>> float(sharpe([1, 5]))
    1.5
    """
    return _quick.Means("a function of means", None, _quick.UserTerms(terms, combine))
