"""Prints what a new process waits for. It imports nothing heavy before its clock starts."""

import json
import time

if __name__ == "__main__":
    marks = [time.perf_counter()]
    import jax  # noqa: F401

    marks.append(time.perf_counter())
    import numpy as np

    import jaxcp

    x = np.random.default_rng(0).normal(size=(64, 350))
    marks.append(time.perf_counter())
    jaxcp.hodges_lehmann_test(x[0, :200])
    marks.append(time.perf_counter())
    for length in range(301, 351):
        jaxcp.hodges_lehmann_test(x[0, :length])
    marks.append(time.perf_counter())
    for count in range(2, 52):
        jaxcp.hodges_lehmann_test(x[:count, :200])
    marks.append(time.perf_counter())
    print(json.dumps(np.diff(marks).tolist()))
