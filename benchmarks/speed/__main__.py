"""Measure speed and memory on JAX's default device."""

from benchmarks.report import run_studies
from benchmarks.speed import growth, peers, waiting, worst_cases

STUDIES = {
    "peers": peers.study,
    "waiting": waiting.study,
    "growth": growth.study,
    "worst_cases": worst_cases.study,
}

run_studies(__doc__, STUDIES, "numba", "pyhomogeneity", "ruptures")
