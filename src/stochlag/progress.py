"""The display of long work's progress: its stage, its time, and the best model so far.

A terminal gets one line that is redrawn. A log gets a plain line now and then.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TextIO

from stochlag.wording import without_escapes

PATIENCE = 2.0  # seconds: quicker work shows nothing on a terminal
LOG_INTERVAL = 10.0  # seconds before a log's first line. Each further one waits half as long again
_TICK = 0.2  # seconds between two redrawings


@dataclass
class _State:
    stage: str
    best: str = ""
    done: str = ""  # the share of Dask's tasks

    @property
    def remarks(self) -> str:
        """The text that follows the stage. Users' names may stand in it, so control characters are removed."""
        words = "; ".join(filter(None, [self.done, self.best and f"best so far: {self.best}"]))
        return without_escapes(words)


_state: ContextVar[_State | None] = ContextVar("state", default=None)


def stage(name: str) -> None:
    """Say what the work is doing now. Outside `progress` it does nothing."""
    if state := _state.get():
        state.stage = without_escapes(name)


def best_so_far(words: str) -> None:
    """Say which model the work would return now."""
    if state := _state.get():
        state.best = words


@contextmanager
def progress(first_stage: str, stream: TextIO | None = None) -> Iterator[None]:
    """Show the progress on standard error, or on another stream, while the block runs."""
    stream, state, is_done = stream or sys.stderr, _State(first_stage), threading.Event()
    show = _show_on_a_terminal if stream.isatty() else _show_in_a_log

    ticker = threading.Thread(target=show, args=(state, stream, is_done.wait), daemon=True)
    token = _state.set(state)
    ticker.start()
    try:
        with _counting_tasks(state) if stream.isatty() else nullcontext():
            yield
    finally:
        is_done.set()
        ticker.join()
        _state.reset(token)


def _counting_tasks(state: _State) -> AbstractContextManager:
    """Return a context in which `state.done` follows the share of Dask's tasks that have finished."""
    from dask.callbacks import Callback

    def count(key: Any, result: Any, graph: Any, tasks: dict[str, Any], worker: Any) -> None:
        done = len(tasks["finished"])
        left = sum(len(tasks[kind]) for kind in ("ready", "waiting", "running"))
        state.done = f"{done / (done + left):.0%}" if left else ""

    return Callback(posttask=count)


def _show_on_a_terminal(state: _State, stream: TextIO, has_ended_within: Callable[[float], bool]) -> None:
    """Redraw one line until the work ends."""
    from tqdm import tqdm

    layout = "{desc}: {elapsed}{postfix}"
    with tqdm(file=stream, bar_format=layout, delay=PATIENCE, miniters=0, leave=False, dynamic_ncols=True) as line:
        while not has_ended_within(_TICK):
            line.set_description_str(state.stage, refresh=False)
            line.set_postfix_str(state.remarks, refresh=False)
            line.update(0)


def _show_in_a_log(state: _State, stream: TextIO, has_ended_within: Callable[[float], bool]) -> None:
    """Print a line at growing intervals until the work ends."""
    began, interval = time.monotonic(), LOG_INTERVAL
    while not has_ended_within(interval):
        line = "; ".join(filter(None, [f"after {time.monotonic() - began:.0f} s: {state.stage}", state.remarks]))
        with suppress(OSError, ValueError):  # a log that has gone does not stop the work
            print(line, file=stream, flush=True)
        interval *= 1.5
