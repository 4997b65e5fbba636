"""Measure speed and memory on JAX's default device."""

from benchmarks import report as reports
from benchmarks.speed import growth, peers, waiting, worst_cases

STUDIES = {
    "peers": peers.study,
    "waiting": waiting.study,
    "growth": growth.study,
    "worst_cases": worst_cases.study,
}

parser = reports.parser(__doc__)
parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
arguments = parser.parse_args()

with reports.reporting(arguments, "numba", "pyhomogeneity", "ruptures") as report:
    for name in arguments.only:
        STUDIES[name](report)
