"""Replicate the three papers."""

from pathlib import Path

import jax

from benchmarks import report as reports
from benchmarks.replicate import potsdam, regression, shifts, two_samples
from benchmarks.replicate.common import Figures

parser = reports.parser(__doc__)
parser.add_argument("--potsdam", type=Path, help="a CSV file of months and minimum temperatures")
parser.add_argument("--figures", type=Path, default=Path("build/figures"), help="where to draw")


def drawing(study):
    return lambda report: study(report, Figures(report, report.arguments.figures))


STUDIES = {
    "shift_sizes": shifts.sizes,
    "shift_power": drawing(shifts.power_curves),
    "potsdam": drawing(potsdam.analyse),
    "two_samples": drawing(two_samples.study),
    "regression_tables": regression.tables,
    "regression_power": drawing(regression.power_curves),
}

jax.config.update("jax_enable_x64", True)
reports.run_studies(parser, STUDIES)
