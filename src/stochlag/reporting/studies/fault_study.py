"""The figure and the table of a study that sweeps faults."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from enum import Enum
from pathlib import Path

from matplotlib.patches import Patch

from stochlag.reporting.drawing.plotting import BLUE, GREY, ORANGE, RED, figure
from stochlag.reporting.studies.outcomes import Key, Trial, has_told
from stochlag.reporting.studies.table_formats import Cell, write_table

_ERRORS = 5  # standard errors, beyond which a parameter is wrong
_BAR = 0.85  # of the room for one size


class Ending(Enum):
    """How a trial with a fault ended, with its label and its colour in the figure."""

    HARMLESS = "Right, with no block", GREY
    MODELLED = "Right, with a block", BLUE
    TOLD = "Wrong, and said so", ORANGE
    SILENT = "Wrong in silence", RED

    def __init__(self, label: str, colour: str) -> None:
        self.label, self.colour = label, colour


def write_faults(title: str, trials: Sequence[Trial], stem: Path) -> None:
    """Write the table and the figure, by fault, and by system and method if there are several."""
    others: tuple[Key, ...] = ("system", "method")
    varying = [key for key in others if len({trial[key] for trial in trials}) > 1]
    sweeps: dict[str, dict[float, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in trials:
        label = ", ".join([trial["axis"], *(str(trial[key]) for key in varying)])
        sweeps[label][trial["value"]].append(trial)

    rows = [_row(label, f"{size:g}", runs) for label, sweep in sweeps.items() for size, runs in sweep.items()]
    header = ["Fault", "Size", *(ending.label for ending in Ending), "With a false block", "Warnings"]
    write_table(header, [*rows, _row("all", "", trials)], stem)
    _draw(title, sweeps, stem)


def _ending(trial: Trial) -> Ending:
    """Return how a trial ended. It is right if it has the true terms, and each parameter lies near its truth."""
    is_near = all(abs(found - true) <= _ERRORS * error for true, found, error in trial["estimates"].values())
    if trial["is_exact"] and is_near:
        return Ending.MODELLED if trial["true_blocks"] or trial["false_blocks"] else Ending.HARMLESS
    return Ending.TOLD if has_told(trial) else Ending.SILENT


def _row(label: str, size: str, runs: Sequence[Trial]) -> list[Cell]:
    """Return the table's row for some trials: the count of each ending, and the codes of their warnings."""
    counts = Counter(map(_ending, runs))
    false_blocks = sum(bool(trial["false_blocks"]) for trial in runs)
    codes = {code for trial in runs for code in trial["warnings"]}
    if any(trial["refusal"] for trial in runs):
        codes.add("refused")
    return [label, size, *(str(counts[ending]) for ending in Ending), str(false_blocks), ", ".join(sorted(codes))]


def _draw(title: str, sweeps: dict[str, dict[float, list[Trial]]], stem: Path) -> None:
    """Draw a bar for each size of each fault, divided by the endings of its trials."""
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
