"""Experiments drawn at random, to measure how often stochlag is right and how long it takes.

    system.py       the equation of motion, and the laws of its springs and its friction
    forces.py       what shakes the system, and how it starts
    integration.py  the true motion
    sensors.py      what a sensor reads of it, with its faults
    drawing.py      an experiment from its number: the traits, the units and the table
    predictions.py  what a model says of the true motion
    chance.py       how far chance moves an estimate from a record of that length
    grading.py      a model beside the truth
    running.py      the whole command on each experiment

No code of stochlag's makes a record. All is dimensionless until `drawing.py` writes the table. A further spring,
friction, force or fault is one function, and one entry in the table of its kind. That changes what each number draws.
"""

from benchmarks.experiments.drawing import Experiment, Traits, draw
from benchmarks.experiments.grading import Outcome, faults_of, outcome_of

__all__ = ["Experiment", "Outcome", "Traits", "draw", "faults_of", "outcome_of"]
