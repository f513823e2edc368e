"""How often a record is cut or restored without cause, and how often a true cause is missed. Nothing is fitted."""

import argparse
from collections import Counter

import numpy as np
from scipy import signal

from benchmarks.experiments.drawing import draw
from stochlag.data.readers.reading import read
from stochlag.preparation.editing import Edited
from stochlag.settings import Settings


def edits(table, settings):
    """Return the kinds of block and of pause that are found, and the number of records that would be fitted."""
    edited = Edited.of(read(table, Settings.of(settings)), {})
    activities = {episode["activity"] for episode in edited.episodes} - {"shaken", "decaying freely"}
    return {block.kind for block in edited.blocks} | activities, edited.recording.realizations


def changed(table, change):
    """Return a table with `change` applied to each column of readings."""
    return table.assign(**{name: change(table[name].to_numpy()) for name in table.columns[1:] if "force" not in name})


def smoothed(random):
    samples, degree = 2 * random.integers(2, 13) + 1, random.choice([0, 2])
    return lambda values: signal.savgol_filter(values, samples, degree)


def interpolated(random):
    every = random.uniform(1.3, 4)

    def change(values):
        kept = np.unique(np.arange(0, len(values) - 1, every).round().astype(int))
        return np.interp(np.arange(len(values)), kept, values[kept])

    return change


def repeated(random):
    share, seed = random.uniform(0.03, 0.3), random.integers(2**32)

    def change(values):
        is_new = np.random.default_rng(seed).random(len(values)) > share
        return values[np.maximum.accumulate(np.where(is_new, np.arange(len(values)), 0))]

    return change


def three_times(table):
    """Return a ring-down that begins three times."""
    copies = table.iloc[np.tile(np.arange(len(table)), 3)].reset_index(drop=True)
    return copies.assign(**{table.columns[0]: np.arange(len(copies)) * np.diff(table.iloc[:2, 0])[0]})


def study(numbers):
    """Return how often each case came up, and how often it came out right."""
    tried, right = Counter(), Counter()
    for number in numbers:
        experiment, random = draw(number), np.random.default_rng([number, 23])
        table, settings, traits = experiment.table, experiment.settings, experiment.traits
        found, _ = edits(table, settings)
        outcomes = {"as drawn: nothing is found": not found}
        if found:
            print(f"{number:4}  {traits}: {sorted(found)}", flush=True)
        if traits.fault == "no fault" and "and" not in traits.sensor:
            for kind, change in {
                "smoothing": smoothed,
                "interpolation": interpolated,
                "repeated_frames": repeated,
            }.items():
                outcomes[f"{kind}: it is named"] = kind in edits(changed(table, change(random)), settings)[0]
        if traits.force == "release" and traits.fault == "no fault":
            outcomes["three releases: three decays"] = edits(three_times(table), settings)[1] == 3
        tried.update(outcomes.keys())
        right.update(case for case, is_right in outcomes.items() if is_right)
    return tried, right


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.editing", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first experiment")
    parser.add_argument("--count", type=int, default=300)
    arguments = parser.parse_args()
    tried, right = study(range(arguments.first, arguments.first + arguments.count))
    for case, count in tried.items():
        print(f"{case}: {right[case]} of {count}")
