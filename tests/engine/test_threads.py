"""The host's threads."""

import io
import os
import signal
import sys
import threading
import time

import pytest

from jaxcp._engine.threads import drive


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_bar_shows_on_a_terminal_only(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    drive(lambda start, stop: time.sleep(0.4), 4, 1, workers=1, unit="series")
    assert ("series" in stream.getvalue()) == is_terminal


def test_ctrl_c_stops_the_remaining_chunks():
    done = []

    def work(start, stop):
        if start == 3:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.01)
        done.append(start)

    # A process started in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        drive(work, 10_000, 1, workers=2, unit="series")
    assert len(done) < 1000
    assert threading.active_count() <= threads + 1
