"""Replicate the three papers."""

from pathlib import Path

import jax

from benchmarks import report as reports
from benchmarks.replicate import potsdam, regression, shifts, two_samples
from benchmarks.replicate.common import Figures

parser = reports.parser(__doc__)
parser.add_argument("--potsdam", type=Path, help="a CSV file of months and minimum temperatures")
parser.add_argument("--figures", type=Path, default=Path("build/figures"), help="where to draw")
arguments = parser.parse_args()
jax.config.update("jax_enable_x64", True)

with reports.reporting(arguments) as report:
    figures = Figures(report, arguments.figures)
    report.say("## Dehling, Fried and Wendler")
    shifts.sizes(report)
    shifts.power_curves(report, figures)
    if arguments.potsdam:
        potsdam.analyse(report, figures, arguments.potsdam)
    report.say("## Dedecker and Saulière")
    two_samples.tables(report)
    two_samples.centred_test(report)
    two_samples.autocovariances(report, figures)
    report.say("## Mohr and Neumeyer")
    regression.tables(report)
    regression.bandwidths(report)
    regression.power_curves(report, figures)
