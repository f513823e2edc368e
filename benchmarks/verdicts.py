"""Whether the grade tells a true model from a wrong one: `python -m benchmarks.verdicts`.

Each experiment is drawn at random, simulated, and judged by its true model. Then one coefficient of that model is put
wrong by a stated amount, and it is judged again. Nothing is fitted, so this measures the verdict alone.
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stochlag.reporting.studies.table_formats import markdown
from stochlag.simulation.ensemble import recording_of
from stochlag.storage.system_file import System
from stochlag.validation import validate
from stochlag.validation.checks import LIMITS

FORCES = ("shaken", "released", "driven")
SENSORS = ("x", "x_t", "x_tt", "x and x_t")
# What is put wrong: the parameter, and the factors on it. Each is tried too high and too low, in turn.
ERRORS = {
    "frequency, by 10 %": ("k", (1.1**2, 1.1**-2)),
    "damping, by a factor of 3": ("c", (3, 1 / 3)),
    "gain, by a factor of 1.5": ("b", (1.5, 1 / 1.5)),
    "cubic term, doubled or left out": ("alpha", (2, 0)),
    "frequency, by 3 %": ("k", (1.03**2, 1.03**-2)),
    "damping, by a factor of 1.5": ("c", (1.5, 1 / 1.5)),
    "gain, by a factor of 1.15": ("b", (1.15, 1 / 1.15)),
}


@dataclass(frozen=True)
class Experiment:
    """x_tt + c x_t + k x + α x³ = b u + σ Ẇ, with a motion of about 1."""

    force: str
    sensor: str
    parameters: dict
    step: float
    duration: float
    noise: float  # as a share of the motion
    phases: tuple

    @classmethod
    def drawn(cls, number):
        random = np.random.default_rng(number)

        def between(low, high):
            return float(np.exp(random.uniform(np.log(low), np.log(high))))

        force, sensor = FORCES[number % 3], SENSORS[number // 3 % 4]
        omega, ratio = between(1, 100), between(0.005, 0.03)
        c = 2 * ratio * omega
        full = omega * np.sqrt(2 * c)  # the σ that gives a spread of 1
        sigma = full * {"shaken": 1, "released": between(0.003, 0.03), "driven": between(0.02, 0.1)}[force]
        alpha = omega**2 * between(0.05, 0.3) * (number // 12 % 2)
        parameters = {"k": omega**2, "c": c, "alpha": alpha, "s": sigma, "b": omega**2 * np.sqrt(ratio) / 4}
        decay_times = {"shaken": between(400, 800), "released": between(3, 6), "driven": between(60, 200)}[force]
        step = 2 * np.pi / omega / between(12, 40)
        return cls(force, sensor, parameters, step, decay_times / c, between(0.002, 0.05), tuple(random.random(60)))

    def system(self, **factors):
        """Return the system, with some of its parameters multiplied by these factors."""
        values = {name: value * factors.get(name, 1) for name, value in self.parameters.items()}
        omega = np.sqrt(self.parameters["k"])
        described = {
            "format": 1,
            "coordinates": ["x"],
            "lagrangian": "x_t**2/2 - k*x**2/2" + " - alpha*x**4/4" * bool(values["alpha"]),
            "dissipation": "c*x_t**2/2",
            "volatility": {"x": "s"},
            "sampling": {
                "realizations": 1,
                "duration": self.step * round(self.duration / self.step),
                "step": self.step,
            },
            "start": {"x": 2.0 if self.force == "released" else 0.5},
        }
        if self.force == "driven":  # by a multisine from 0.5 to 1.7 times the natural frequency
            tones = zip(np.linspace(0.5, 1.7, len(self.phases)) * omega, self.phases, strict=True)
            multisine = " + ".join(f"sin({tone:.6g}*t + {2 * np.pi * phase:.3f})" for tone, phase in tones)
            described |= {"forcing": {"x": "b*u"}, "inputs": {"u": multisine}}
        if self.sensor != "x and x_t":
            described["sensors"] = {self.sensor: self.noise * omega ** SENSORS.index(self.sensor)}
        used = {name: value for name, value in values.items() if self.has(name) and value}
        return System.of(described | {"parameters": used})

    def has(self, parameter):
        return bool(self.parameters[parameter]) and (parameter != "b" or self.force == "driven")


def verdicts_on(number):
    """Return the verdict on the true model under None, and those on the wrong ones under their errors' names."""
    experiment = Experiment.drawn(number)
    recording = recording_of(experiment.system(), number)
    systems = {None: experiment.system()}
    for name, (parameter, factors) in ERRORS.items():
        if experiment.has(parameter):
            systems[name] = experiment.system(**{parameter: factors[number // 24 % 2]})
    return experiment, {name: validate(system.model, recording).verdict for name, system in systems.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=144)
    arguments = parser.parse_args()
    grades, misfits = defaultdict(list), defaultdict(list)
    for number in range(arguments.first, arguments.first + arguments.count):
        experiment, verdicts = verdicts_on(number)
        for name, verdict in verdicts.items():
            grades[name].append((experiment.force, verdict.grade))
        for check in verdicts[None].checks:
            misfits[check.name].append(check.misfit)

    def counts(pairs):
        good = [[grade for own, grade in pairs if own == force] for force in FORCES]
        totals = [sum(grade == wanted for _, grade in pairs) for wanted in ("good", "fair", "poor")]
        return [*map(str, totals), *(f"{own.count('good')} of {len(own)}" if own else "" for own in good)]

    rows = [[name or "nothing", *counts(grades[name])] for name in (None, *ERRORS)]
    print(markdown(["What is wrong", "good", "fair", "poor", *(f"good, if {force}" for force in FORCES)], rows))
    rows = [
        [name, *(f"{100 * share:.2g} %" for share in (*np.quantile(misfits[name], [0.95, 1]), limits.good))]
        for name, limits in LIMITS.items()
    ]
    print(markdown(["A true model's misfit", "95 % are below", "The largest", "The limit"], rows))


if __name__ == "__main__":
    main()
