"""Measure the false alarms, power and coverage of the defaults."""

import jax

from benchmarks.calibration import (
    changes,
    monitors,
    other_changes,
    regression,
    shifts,
    trends,
    two_samples,
)
from benchmarks.report import run_studies

STUDIES = {
    "shifts": shifts.study,
    "shift_options": shifts.options_study,
    "trends": trends.study,
    "changes": changes.study,
    "other_changes": other_changes.study,
    "monitors": monitors.study,
    "two_samples": two_samples.study,
    "regression": regression.study,
}

jax.config.update("jax_enable_x64", True)
run_studies(__doc__, STUDIES, "pyhomogeneity", "ruptures")
