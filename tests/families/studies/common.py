"""One cheap experiment, whose programs the tests share."""

import jax
import pandas as pd

import jaxcp

KEY = jax.random.key(7)
GRID = {"n": [3, 5], "height": [0, 0.5]}


def experiment(key, n, height):
    mean = height + jax.random.normal(key, (n,)).mean()
    return {"pvalue": jax.scipy.stats.norm.sf(mean * n**0.5), "error": mean - height}


def run(replicates=40, function=experiment, key=KEY, grid=GRID, **options):
    return jaxcp.study(function, key, replicates, grid=grid, **options)


def assert_same(first, second):
    tables = [study.to_frame() for study in (first, second)]
    ordered = [table.sort_values(list(tables[0]), ignore_index=True) for table in tables]
    pd.testing.assert_frame_equal(*ordered, atol=1e-6, check_like=True)
