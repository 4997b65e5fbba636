"""Measure speed and memory on JAX's default device."""

import os

from benchmarks.report import parser, run_studies
from benchmarks.speed import forms, growth, peers, segments, streams, waiting, worst_cases

STUDIES = {
    "peers": peers.study,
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
    "fastcpd",
    "numba",
    "pyhomogeneity",
    "pymannkendall",
    "river",
    "ruptures",
    "skchange",
)
