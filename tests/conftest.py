import os

import jax
import numpy as np
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
jax.config.update("jax_num_cpu_devices", 4)

# The first example of each property pays for compiling.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2015)
