"""Measure speed and memory on JAX's default device."""

import os

from benchmarks.report import parser, run_studies
from benchmarks.speed import (
    bootstraps,
    breaks,
    effects,
    forms,
    growth,
    models,
    peers,
    segments,
    simulations,
    streams,
    studies,
    waiting,
    worst_cases,
)

STUDIES = {
    "simulations": simulations.study,
    "peers": peers.study,
    "bootstraps": bootstraps.study,
    "models": models.study,
    "studies": studies.study,
    "effects": effects.study,
    "breaks": breaks.study,
    "segments": segments.study,
    "options": forms.options_study,
    "mapped": forms.mapped_study,
    "streams": streams.study,
    "waiting": waiting.study,
    "growth": growth.study,
    "worst_cases": worst_cases.study,
}

# A program from the store would hide the time to compile it.
os.environ["JAXCP_CACHE_DIR"] = ""
run_studies(
    parser(__doc__),
    STUDIES,
    "arch",
    "fastcpd",
    "numba",
    "pyhomogeneity",
    "pymannkendall",
    "river",
    "ruptures",
    "skchange",
    "statsmodels",
    "tsbootstrap",
)
