"""Prints what a new process waits for. It imports nothing heavy before its clock starts."""

import json
import sys
import time

# The imports and the call of each, for 600 values in x.
CALLS = {
    "`hodges_lehmann_test`": "import jaxcp; jaxcp.hodges_lehmann_test(x)",
    "`trend_test`": "import jaxcp; jaxcp.trend_test(x)",
    "`regression_change_test`, 100 values": (
        "import jaxcp; jaxcp.regression_change_test(x[:100], x[-100:])"
    ),
    "`monitor` and an update": "import jaxcp; jaxcp.monitor(x[:400]).update(x[400:])",
    "`segment`": "import jaxcp; jaxcp.segment(x)",
    "`multivariate_segment`, 200 × 3": "import jaxcp; jaxcp.multivariate_segment(x.reshape(-1, 3))",
    "`hodges_lehmann_test`, 40 lengths from 15 to 600": (
        "import jaxcp\nfor n in range(15, 601, 15): jaxcp.hodges_lehmann_test(x[:n])"
    ),
    "Importing JAX alone": "import jax",
    "fastcpd's `detect_mean`": "import fastcpd; fastcpd.detect_mean(x)",
    "skchange's `FPOP`": "from skchange.detectors import FPOP; FPOP().fit_predict(x[:, None])",
}

if __name__ == "__main__":
    began = time.perf_counter()
    import numpy as np

    exec(CALLS[sys.argv[1]], {"x": np.random.default_rng(0).normal(size=600)})
    print(json.dumps(time.perf_counter() - began))
