"""A line on a terminal that shows how far long work has come."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

PATIENCE = 2.0  # seconds: quicker work shows nothing
_CLEAR = "\r\x1b[K"


@contextmanager
def progress(label: str, stream: TextIO | None = None) -> Iterator[None]:
    """Show the time taken, and the share of Dask's tasks done. Anything but a terminal gets nothing."""
    terminal = stream or sys.stderr
    if not terminal.isatty():
        yield
        return
    from dask.callbacks import Callback

    began, done, share = time.monotonic(), threading.Event(), ""

    def count(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        nonlocal share
        left = sum(len(state[each]) for each in ("ready", "waiting", "running"))
        share = f", {len(state['finished']) / (len(state['finished']) + left):.0%}" if left else ""

    def show() -> None:
        if done.wait(PATIENCE):
            return
        while not done.is_set():
            # The cursor goes back to the margin, so that another writer's line replaces this one.
            print(f"{_CLEAR}{label}: {time.monotonic() - began:.0f} s{share}", end="\r", file=terminal, flush=True)
            done.wait(0.5)
        print(_CLEAR, end="", file=terminal, flush=True)

    ticker = threading.Thread(target=show, daemon=True)
    ticker.start()
    try:
        with Callback(posttask=count):
            yield
    finally:
        done.set()
        ticker.join()
