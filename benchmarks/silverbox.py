"""The Silverbox benchmark's three errors: `python -m benchmarks.silverbox SNLS80mV.csv`.

Each model is fitted to the training rows, and the one that simulates those best is chosen. The file is not part of
the project; see docs/data.md.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import stochlag
from stochlag.reporting.studies.table_formats import markdown

RATE = 610.35
TRAINING = slice(40_650, 105_712)
TESTS = {"Multisine": slice(105_712, 127_400), "Arrow": slice(100, 40_575), "Arrow, within range": slice(100, 32_100)}
SETTLING = 50  # samples, which the benchmark allows for finding the start
WISHES = {
    "no settings": {},
    "a delay": {"V1.delay": "on"},
    "a coloured force": {"coloured_force": "on"},
    "a coloured sensor noise": {"coloured_noise": "on"},
}


def millivolts(model, rows):
    """The error of a free simulation without noise, from the start that suits the first samples best."""
    calm = replace(
        model, terms=tuple(replace(t, coefficient=1e-30) if t.part == "variance" else t for t in model.terms)
    )
    calm = replace(calm, sensor_noise={}, blocks=tuple(b for b in model.blocks if b.kind != "coloured_noise"))
    wanted, push = rows["V2"].to_numpy(), rows["V1"].to_numpy()

    def run(start, samples):
        start = dict(zip(("V2", "V2_t"), start, strict=True))
        runs = calm.simulate((samples - 1) / RATE, 1 / RATE, 1, start=start, inputs={"V1": push[:samples]})
        return runs.get("V2_reading", runs["V2"]).values[0]

    start, nudges = np.array([wanted[0], 0.0]), np.diag([1e-3, 0.5])
    for _ in range(3):
        here = run(start, SETTLING)
        slopes = np.transpose([run(start + nudge, SETTLING) - here for nudge in nudges])
        start += nudges @ np.linalg.lstsq(slopes, wanted[:SETTLING] - here)[0]
    return 1000 * np.sqrt(np.mean((run(start, len(wanted)) - wanted)[SETTLING:] ** 2))


def main(path):
    warnings.simplefilter("ignore")  # the arrow leaves the training's range on purpose
    data, rows = pd.read_csv(path)[["V1", "V2"]], []
    for label, blocks in WISHES.items():
        model = stochlag.discover(data[TRAINING], rate=RATE, coordinates=["V2"], inputs=["V1"], blocks=blocks)
        errors = [millivolts(model, data[part]) for part in (TRAINING, *TESTS.values())]
        found = ", ".join(dict.fromkeys(block.kind for block in model.blocks))
        rows.append([label, found, str(len(model.terms)), *(f"{error:.3f}" for error in errors)])
        print(rows[-1], file=sys.stderr, flush=True)
    rows.sort(key=lambda row: float(row[3]))
    print(markdown(["Asked for", "Blocks", "Terms", "Training, mV", *TESTS], rows))


main(sys.argv[1])
