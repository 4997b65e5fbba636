"""The one warning that sums up a batch's untested series."""

import contextlib
import contextvars
from collections.abc import Iterator

import numpy as np

from jaxcp._base.status import VOIDING
from jaxcp._base.warnings import warn
from jaxcp._results.result import Result, count_flags


class UntestedWarning(RuntimeWarning):
    """Some series could not be tested; their `status` says why.

    Examples
    --------
    >>> import jaxcp, warnings
    >>> with warnings.catch_warnings(action="ignore", category=jaxcp.UntestedWarning):
    ...     result = jaxcp.wilcoxon_test([1.0] * 40)
    >>> jaxcp.Status(result.status)
    <Status.CONSTANT: 4>
    """


_quiet = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    """Skip the warning. Unlike `warnings.catch_warnings`, this is safe in threads."""
    token = _quiet.set(quiet)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_untested(result: Result) -> None:
    void = result.status & VOIDING
    if _quiet.get() or not void.any():
        return
    texts = result._explanations
    causes = (f"{n:,} {flag.name} ({texts[flag]})" for flag, n in count_flags(void).items())
    message = f"{np.count_nonzero(void):,} of {void.size:,} series could not be tested: "
    warn(message + ", ".join(causes) + ".", UntestedWarning)
