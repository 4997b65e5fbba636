"""Measure the false alarms, power and coverage of the defaults."""

import jax

from benchmarks import report as reports
from benchmarks.calibration import changes, regression, shifts, two_samples

STUDIES = {
    "shifts": shifts.study,
    "changes": changes.study,
    "two_samples": two_samples.study,
    "regression": regression.study,
}

parser = reports.parser(__doc__)
parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
arguments = parser.parse_args()
jax.config.update("jax_enable_x64", True)

with reports.reporting(arguments, "pyhomogeneity", "ruptures") as report:
    for name in arguments.only:
        STUDIES[name](report)
