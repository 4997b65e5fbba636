"""The line that says why a call waits, and then disappears."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

_PATIENCE_SECONDS = 2.0
_TEXT = "jaxcp is compiling a program for this kind of call ..."


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _show() -> Callable[[], object]:
    """Show the line where a person is looking, and return what takes it away."""
    if _in_notebook():
        display = sys.modules["IPython.display"].display
        line = display({"text/plain": _TEXT}, raw=True, display_id=True)
        return lambda: line.update({"text/plain": "", "text/html": ""}, raw=True)
    stream = sys.stderr
    if stream is None or stream.closed or not stream.isatty():
        return lambda: None
    print(f"\r{_TEXT}", end="", file=stream, flush=True)
    return lambda: print(f"\r{' ' * len(_TEXT)}\r", end="", file=stream, flush=True)


@contextlib.contextmanager
def explained_wait() -> Iterator[None]:
    erasers = []

    def show() -> None:
        # A stream that cannot take the line is no reason to fail.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            erasers.append(_show())

    timer = threading.Timer(_PATIENCE_SECONDS, show)
    # Python may refuse new threads once the main one has ended.
    with contextlib.suppress(RuntimeError):
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        for erase in erasers:
            with contextlib.suppress(OSError, ValueError):
                erase()
