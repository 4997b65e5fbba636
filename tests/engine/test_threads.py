"""The host's threads."""

import io
import os
import signal
import subprocess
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


def test_an_error_in_any_thread_is_raised():
    def work(start, stop):
        time.sleep(0.01)
        if threading.current_thread() is not threading.main_thread():
            raise KeyError(start)

    with pytest.raises(KeyError):
        drive(work, 10_000, 1, workers=2, unit="series")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_a_forked_child_is_told_to_spawn_and_a_late_thread_gets_its_answer():
    code = """if True:
        import os, threading, numpy as np, jaxcp
        call = lambda: print(jaxcp.cusum_process(np.ones((4, 9))).shape, flush=True)
        call()
        if not os.fork():
            try:
                call()
            except RuntimeError as error:
                print(error, flush=True)
            os._exit(0)
        os.wait()
        threading.Thread(target=lambda: (threading.main_thread().join(), call())).start()"""
    command = [sys.executable, "-W", "ignore", "-c", code]
    first, forked, late = subprocess.check_output(command, text=True, timeout=120).splitlines()
    assert "spawn" in forked
    assert first == late == "(4, 8)"
