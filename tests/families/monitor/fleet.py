"""Streams that the monitor's tests share, in shapes that need few compiled programs."""

import numpy as np
import pandas as pd

import jaxcp
from tests.cases import after
from tests.oracles import ar1

FIELDS = ("alarm", "statistic", "alarm_at", "location", "shift", "status")
DATES = pd.date_range("2024-03-01", periods=600, freq="h", tz="Europe/Paris")


def fleet(dates=DATES):
    x = ar1(np.random.default_rng(1), (3, 600), 0.3) + 4 * np.sin(dates.hour.to_numpy() / 3.82)
    x[1] += 3 * after(400, 600)
    x[:, [250, 401]] = np.nan
    return pd.DataFrame(x.T, dates, list("abc"))


def assert_alike(first, second, tolerance=1e-12):
    for name in FIELDS:
        np.testing.assert_allclose(
            getattr(first, name), getattr(second, name), tolerance, tolerance
        )


def watched(x, history=200, **options):
    return jaxcp.monitor(x[..., :history], **options).update(x[..., history:])


def delay(found, start):
    """The median number of changed values up to the alarm, where none came before them."""
    at = np.where(found.alarm, found.alarm_at, np.inf)
    return np.median(at[at >= start] - start + 1)


def stamped(table):
    """Each host's series, stamped some milliseconds after the one before."""
    return [table[host].shift(7 * i, "ms") for i, host in enumerate(table)]


def long(hosts, start, stop):
    """These rows of each host, as groups."""
    rows = pd.concat({each.name: each[start:stop] for each in hosts}, names=["host"])
    return rows.rename("value").reset_index("host").groupby("host").value
