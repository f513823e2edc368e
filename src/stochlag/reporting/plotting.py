"""What the printed figures share."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from stochlag.files import replacing

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#9a9a9a"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, GREY)
WIDTH = 7.2  # inches: two columns of a journal
_STYLE = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 0.9,
    "lines.markersize": 3,
    "legend.frameon": False,
    "text.parse_math": False,  # users' titles stay text
    "pdf.fonttype": 42,
}


def style() -> AbstractContextManager[None]:
    return mpl.rc_context(_STYLE)  # type: ignore[arg-type]


@contextmanager
def figure(stem: Path, height: float) -> Iterator[Figure]:
    """Saved as PNG and PDF."""
    with style():
        layout = ConstrainedLayoutEngine()
        drawing = Figure((WIDTH, height), dpi=200, layout=layout)
        yield drawing
        # It is laid out once. Left to itself, Matplotlib would make a trial drawing for each file.
        layout.execute(drawing)
        drawing.set_layout_engine(None)
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            with replacing(stem.with_suffix(f".{kind}")) as scratch:
                drawing.savefig(scratch, format=kind, metadata=metadata)
