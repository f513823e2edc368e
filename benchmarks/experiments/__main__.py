"""Runs `stochlag discover` on experiments that are drawn at random, and grades each model against the truth."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.experiments.drawing import draw
from benchmarks.experiments.running import run, summary


def study(numbers, folder):
    """Print a line for each experiment, and then the summary."""
    results = []
    for number in numbers:
        experiment = draw(number)
        result = run(experiment, folder / str(number))
        results.append(result)
        words = [f"{experiment.traits}, {len(experiment.table)} samples", *result.faults, *result.warnings]
        print(f"{number:4}  {result.outcome:17} {result.cpu:5.1f} s  {'; '.join(words)}", flush=True)
    print("; ".join(f"{heading}: {cell}" for heading, cell in summary(results).items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiments", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first experiment")
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep each table and its model in DIR/NUMBER")
    arguments = parser.parse_args()
    if arguments.first < 0 or arguments.count < 1:
        parser.error("--first must be at least 0, and --count at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        study(range(arguments.first, arguments.first + arguments.count), arguments.out or Path(scratch))
