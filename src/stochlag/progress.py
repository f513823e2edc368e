"""A line on a terminal that names the stage of long work, with its time and the share of Dask's tasks done."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

PATIENCE = 2.0  # seconds: quicker work shows nothing
_TICK = 0.2  # seconds between two redrawings

_line: ContextVar[Any] = ContextVar("line", default=None)


def stage(name: str) -> None:
    """Say what the work is doing now. Outside `progress` it does nothing."""
    if (line := _line.get()) is not None:
        line.set_description_str(name, refresh=False)


@contextmanager
def progress(first_stage: str, stream: TextIO | None = None) -> Iterator[None]:
    """Show the line while the block runs. A stream that is no terminal gets nothing."""
    terminal = stream or sys.stderr
    if not terminal.isatty():
        yield
        return
    from dask.callbacks import Callback
    from tqdm import tqdm

    layout = "{desc}: {elapsed}{postfix}"
    line = tqdm(desc=first_stage, file=terminal, bar_format=layout, delay=PATIENCE, miniters=0, leave=False)
    is_done = threading.Event()

    def count(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        left = sum(len(state[kind]) for kind in ("ready", "waiting", "running"))
        line.set_postfix_str(f"{done / (done + left):.0%}" if left else "", refresh=False)

    def tick() -> None:
        while not is_done.wait(_TICK):
            line.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    token = _line.set(line)
    ticker.start()
    try:
        with Callback(posttask=count):
            yield
    finally:
        is_done.set()
        ticker.join()
        line.close()
        _line.reset(token)
