"""The whole command on an experiment, as a user would run it; and the summary of many such runs."""

import resource
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np

from benchmarks.experiments.grading import Outcome, faults_of, outcome_of
from stochlag import Model


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    cpu: float  # in seconds
    faults: list[str]  # or the last line of a refusal
    warnings: list[str]  # their codes


def run(experiment, folder):
    """Run `stochlag discover` as a process, and return its `Result`. The table and the model stay in the `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    experiment.table.to_csv(folder / "record.csv", index=False, float_format="%.10g")
    settings = [f"{key}=[{','.join(names)}]" for key, names in experiment.settings.items()]
    words = ["stochlag", "discover", folder / "record.csv", *settings, "report=false", "--out", folder]

    before = _cpu_of_children()
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True, check=False)
    cpu = _cpu_of_children() - before
    if done.returncode:
        return Result(Outcome.REFUSED, cpu, done.stderr.splitlines()[-1:], [])

    model = Model.load(folder)
    faults = faults_of(model, experiment)
    outcome = outcome_of(faults, model.verdict.grade != "good")
    return Result(outcome, cpu, faults, [warning.code for warning in model.warnings])


def summary(results):
    """Return the count of each outcome, and the median and the 90th percentile of the CPU time, as text by heading."""
    counts = Counter(result.outcome for result in results)
    median, ninetieth = np.percentile([result.cpu for result in results], [50, 90])
    cells = {"Experiments": str(len(results))} | {outcome.capitalize(): str(counts[outcome]) for outcome in Outcome}
    return cells | {"CPU, median": f"{median:.1f} s", "CPU, 90th percentile": f"{ninetieth:.1f} s"}


def _cpu_of_children():
    """Return the CPU time of all child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
