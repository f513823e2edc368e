"""SIGTERM, as `kill`, `timeout` and Slurm send it, and the SIGHUP of a closed terminal.

Either ends Python at once, and runs no `finally`. That is right except where something must be cleaned up.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def cleaning_up_first() -> Iterator[None]:
    """Let these signals leave the block as an exception would, and only then end the process.

    A signal that the program handles or ignores is left alone. Only the main thread can handle one.
    """
    is_main = threading.current_thread() is threading.main_thread()
    fatal = [number for number in _SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    received = 0

    def leave(number: int, frame: FrameType | None) -> None:
        nonlocal received
        if not received:  # a second one must not break off the cleaning
            received = number
            raise SystemExit(128 + number)

    try:
        for number in fatal:
            signal.signal(number, leave)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received)
