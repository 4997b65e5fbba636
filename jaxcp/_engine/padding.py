"""The lengths that series are padded to, so that few programs serve them all."""

import math

from jaxcp._engine.task import Task

# A job of fewer padded values than this runs for a moment even without optimisation, and would
# spend far longer on compiling. So it takes one of very few lengths, and a quickly made program.
_SMALL_JOB = 2**15
_SMALL_LENGTHS, _SMALL_QUADRATIC_LENGTHS = (384, 2048, 16_384), (128, 512)


def padded_length(length: int) -> int:
    """The next of four sizes in each doubling, so that similar lengths share a program."""
    step = max(32, 2 ** ((length - 1).bit_length() - 3))
    return -(-length // step) * step


def small_length(task: Task, length: int, series: int) -> int | None:
    """The length that so many series take as a small job, or None if they are none."""
    lengths = _SMALL_QUADRATIC_LENGTHS if task.quadratic else _SMALL_LENGTHS
    size = next((each for each in lengths if each >= length), math.inf)
    return int(size) if max(series, 1) * task.width * size < _SMALL_JOB else None
