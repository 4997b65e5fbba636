"""Measure the false alarms, power and coverage of the defaults."""

from pathlib import Path

import jax

from benchmarks.calibration import (
    breaks,
    changes,
    counterfactuals,
    effects,
    intervals,
    joint,
    kinds,
    marked_series,
    monitors,
    other_changes,
    planning,
    real_noise,
    records,
    regression,
    sensitivity,
    shifts,
    tails,
    trends,
    two_samples,
)
from benchmarks.report import parser, run_studies

STUDIES = {
    "real_noise": real_noise.study,
    "learned_noise": real_noise.learned_study,
    "tails": tails.study,
    "long_memory": tails.long_memory_study,
    "shifts": shifts.study,
    "shift_options": shifts.options_study,
    "interval": changes.interval_study,
    "trends": trends.study,
    "records": records.study,
    "changes": changes.study,
    "marked_series": marked_series.study,
    "kinds": kinds.study,
    "sensitivity": sensitivity.study,
    "breaks": breaks.study,
    "effects": effects.study,
    "counterfactuals": counterfactuals.study,
    "planning": planning.study,
    "intervals": intervals.study,
    "joint": joint.study,
    "other_changes": other_changes.study,
    "monitors": monitors.study,
    "two_samples": two_samples.study,
    "regression": regression.study,
}

command = parser(__doc__)
command.add_argument("--marked", type=Path, help="a folder of series that people have marked")
command.add_argument("--control-runs", type=Path, help="a table with a column for each run")
jax.config.update("jax_enable_x64", True)
run_studies(
    command,
    STUDIES,
    "arch",
    "fastcpd",
    "pyhomogeneity",
    "pymannkendall",
    "pysyncon",
    "ruptures",
    "skchange",
    "statsmodels",
    "tsbootstrap",
)
