"""The figure and the table of a study that sweeps faults."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from enum import Enum
from pathlib import Path
from typing import Any

from matplotlib.patches import Patch

from stochlag.reporting.drawing.plotting import BLUE, GREY, ORANGE, RED, figure
from stochlag.reporting.studies.grids import Cell, write_table

Outcome = dict[str, Any]
_ERRORS = 5  # standard errors, beyond which a parameter is wrong
_BAR = 0.85  # of the room for one size


class Ending(Enum):
    HARMLESS = "Right, with no block", GREY
    MODELLED = "Right, with a block", BLUE
    TOLD = "Wrong, and said so", ORANGE
    SILENT = "Wrong in silence", RED

    def __init__(self, label: str, colour: str) -> None:
        self.label, self.colour = label, colour


def write_faults(title: str, outcomes: Sequence[Outcome], stem: Path) -> None:
    """A row for each fault, and for each system and method where there are several."""
    keys = [key for key in ("system", "method") if len({outcome[key] for outcome in outcomes}) > 1]
    sweeps: dict[str, dict[float, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
    for outcome in outcomes:
        sweeps[", ".join(outcome[key] for key in ("axis", *keys))][outcome["value"]].append(outcome)

    rows = [_row(label, f"{size:g}", runs) for label, sweep in sweeps.items() for size, runs in sweep.items()]
    header = ["Fault", "Size", *(ending.label for ending in Ending), "With a false block", "Warnings"]
    write_table(header, [*rows, _row("all", "", outcomes)], stem)
    _draw(title, sweeps, stem)


def _ending(run: Outcome) -> Ending:
    is_near = all(abs(found - true) <= _ERRORS * error for true, found, error in run["estimates"].values())
    if run["is_exact"] and is_near:
        return Ending.MODELLED if run["true_blocks"] or run["false_blocks"] else Ending.HARMLESS
    return Ending.TOLD if run["warnings"] or run["refusal"] else Ending.SILENT


def _row(label: str, size: str, runs: Sequence[Outcome]) -> list[Cell]:
    counts = Counter(map(_ending, runs))
    false_blocks = sum(bool(run["false_blocks"]) for run in runs)
    codes = {code for run in runs for code in run["warnings"]}
    if any(run["refusal"] for run in runs):
        codes.add("refused")
    return [label, size, *(str(counts[ending]) for ending in Ending), str(false_blocks), ", ".join(sorted(codes))]


def _draw(title: str, sweeps: dict[str, dict[float, list[Outcome]]], stem: Path) -> None:
    with figure(stem, 0.6 + 0.27 * len(sweeps)) as drawing:
        axes = drawing.subplots()
        for row, sweep in enumerate(sweeps.values()):
            for column, (size, runs) in enumerate(sweep.items()):
                counts, left = Counter(map(_ending, runs)), float(column)
                for ending in Ending:
                    width = _BAR * counts[ending] / len(runs)
                    axes.barh(row + 0.15, width, 0.35, left, color=ending.colour)
                    left += width
                axes.text(column, row - 0.08, f"{size:g}", size=6)
        axes.set(yticks=range(len(sweeps)), yticklabels=list(sweeps), ylim=(len(sweeps) - 0.5, -0.5), xticks=[])
        axes.set(xlabel="size of the fault; each bar shares out the runs at one size")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0)
        handles = [Patch(color=ending.colour, label=ending.label) for ending in Ending]
        drawing.legend(handles=handles, loc="outside upper center", ncols=len(handles), title=title)
