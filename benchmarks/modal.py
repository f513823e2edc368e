"""The study of random structures: `python -m benchmarks.modal [COUNT]`. It needs the peers of `make bench`."""

import argparse
import contextlib
import io
import logging
import warnings
from collections import Counter

import numpy as np

import stochlag
from benchmarks.structures import random_structure
from stochlag.reporting.studies.table_formats import markdown

PRESETS = ("Magalhaes", "Reynders", "Neu", "Kvaale", "Dederichs", "hdbscan")  # of pyOMA2's automatic picking


def pyoma_frequencies(readings, rate, presets=PRESETS, with_errors=False):
    """By preset, from SSI-cov on readings over (sample, channel). A preset that fails has none."""
    from pyoma2.algorithms.data.run_params import Clustering
    from pyoma2.algorithms.ssi import SSI
    from pyoma2.setup.single import SingleSetup

    logging.disable(logging.CRITICAL)
    setup = SingleSetup((readings - readings.mean(axis=0)) / readings.std(axis=0), fs=rate)
    block_rows = max(30, -(-80 // readings.shape[1]))
    ssi = SSI(name="ssi", method="cov", br=block_rows, ordmax=60, calc_unc=with_errors)
    setup.add_algorithms(ssi)
    found = dict.fromkeys(presets, np.zeros(0))
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        setup.run_by_name("ssi")
        for preset in presets:
            with contextlib.suppress(Exception):  # on one channel most raise an error
                ssi.add_clustering(Clustering(name=preset, quick=preset))
                ssi.run_clustering(preset)
                found[preset] = np.sort(np.ravel(ssi.result.clustering_results[preset].Fn))
    return found


def _successes_of_pyoma(structure, record):
    readings, successes = np.column_stack([record[name] for name in structure.channels]), {}
    for preset, hertz in pyoma_frequencies(readings, structure.rate).items():
        # Its poles at a machine's lines are forgiven, since it does not claim to tell them from modes.
        others = [pole for pole in hertz if not np.isclose(pole, structure.lines, rtol=0.002).any()]
        successes[f"pyOMA2, {preset}"] = int(structure.is_given_by(others))
    return successes | {"pyOMA2, the best preset for each structure": max(successes.values())}


def study(count, has_peer):
    exact, scores, silent = Counter(), [], 0
    for seed in range(count):
        structure = random_structure(seed)
        record = structure.record(seed)
        model = stochlag.discover(record)
        is_exact = structure.is_given_by([mode.frequency for mode in model.modes])
        exact["stochlag"] += is_exact
        silent += not is_exact and not model.warnings
        for mode, hertz, damping in zip(
            model.modes if is_exact else (), structure.hertz, structure.damping, strict=False
        ):
            frequency_score = (mode.frequency - hertz) / mode.frequency_error
            scores.append([frequency_score, (mode.damping_ratio - damping) / mode.damping_ratio_error])

        if has_peer:
            exact.update(_successes_of_pyoma(structure, record))
        print(seed, is_exact, [warning.code for warning in model.warnings], flush=True)

    print(markdown(["Method", f"Exactly the true modes, of {count}"], [[name, str(n)] for name, n in exact.items()]))
    frequency, damping = np.sqrt(np.mean(np.square(scores), axis=0))
    print(f"Wrong with no warning: {silent}.")
    print(f"Error over error bar, in {len(scores)} modes: frequency {frequency:.2f}, damping ratio {damping:.2f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.modal", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=50)
    parser.add_argument("--alone", action="store_true", help="without pyOMA2, which takes a minute for each")
    arguments = parser.parse_args()
    study(arguments.count, has_peer=not arguments.alone)
