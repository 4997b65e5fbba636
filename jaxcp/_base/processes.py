"""A forked child has none of JAX's threads, and would wait for them for ever."""

import os
import sys

_is_forked = False


def _note_fork() -> None:
    global _is_forked
    # JAX has no public way to ask whether it has started, without starting.
    _is_forked = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def refuse_forked() -> None:
    if _is_forked:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX cannot run in it. Use "
            'multiprocessing.get_context("spawn"), or pass all series in one call.'
        )
