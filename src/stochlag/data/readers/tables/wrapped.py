"""Text in which one signal's samples run along the lines, as words do. Its columns are no channels."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stochlag.errors import StochlagError

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?")
_OF_NUMBERS = re.compile(r"[\d\s,;.eE+-]+")
_COUNT = re.compile(
    r"(?i)(?:npts|ndata?|points|samples)\W{1,12}(\d{1,12})|(\d{1,12}) +(?:[\w-]+ )?(?:points|pts|samples)"
)
_SAMPLED = 100_000  # letters from the middle of the file
_FEWEST_COLUMNS, _FEWEST_LINES = 3, 20
_ALIKE = 1.5  # the ratio within which two mean squares count as the same


def refusal(evidence: str) -> StochlagError:
    """Return the error for such a file."""
    return StochlagError(
        f"its samples run along the lines, and not down columns: {evidence}; "
        "save it with one time to a line, or as PEER's AT2 or CSMIP's V2"
    )


def check_values(text: str) -> None:
    """Refuse it if a signal goes on from the end of each line to the start of the next, as it does within a line.

    In a table, a column's next value is below it. Nothing then ties the last column to the first one's next row.
    """
    start = max(len(text) - _SAMPLED, 0) // 2
    lines = text[start : start + _SAMPLED].split("\n")[1:-1]
    rows = [_NUMBER.findall(line) for line in lines if _OF_NUMBERS.fullmatch(line)]
    width, count = max(Counter(map(len, rows)).items(), key=lambda pair: pair[1], default=(0, 0))
    if width < _FEWEST_COLUMNS or count < _FEWEST_LINES:
        return
    values = np.array([row for row in rows if len(row) == width], dtype=float)
    with np.errstate(all="ignore"):
        signals = values[:, np.mean(np.diff(values, axis=0) > 0, axis=0) < 0.95]  # times may stand among them
        width = signals.shape[1]
        if width < _FEWEST_COLUMNS:
            return
        along = _usual_square(np.diff(signals.ravel())[: signals.size - width].reshape(-1, width))
        down = _usual_square(np.diff(signals, axis=0))
        if along.max() < _ALIKE**2 * along.min() and down.min() > _ALIKE * along.max():
            raise refusal(f"each line's {width} readings go on in the next line")


def check_count(titles: Sequence[str], frame: pd.DataFrame) -> None:
    """Refuse unnamed columns if a line above them counts all of their cells as samples."""
    counts = {int(match[1] or match[2]) for title in titles for match in _COUNT.finditer(title[:300])}
    if frame.shape[1] >= _FEWEST_COLUMNS and len(frame) >= _FEWEST_LINES and (cells := frame.count().sum()) in counts:
        raise refusal(f"it states {cells} samples, and has {len(frame)} lines")


def _usual_square(steps: np.ndarray) -> np.ndarray:
    """Return each column's squared mean size, which a few large steps sway less than they do the mean square."""
    return np.abs(steps).mean(axis=0) ** 2
