"""The motion behind the readings, as a hypothesis sees it."""

from stochlag.data.recording import Batch
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.mechanics.variation import state_names

_MOST_STAMPS = 50_000


def smoothed_motion(hypothesis: Hypothesis) -> list[Batch]:
    """Return the smoothed positions and velocities at the readings, and the inputs, with a batch for each record."""
    likelihood, survey = hypothesis.likelihood, hypothesis.problem.survey
    likelihood.count_work(passes=2)
    grid, path = likelihood.smoothed_states(hypothesis.fit.values, _MOST_STAMPS)
    signals = dict(zip(state_names(survey.coordinates), path.T, strict=False))
    signals |= dict(zip(survey.given, grid.stamps["inputs"][:, 2].T, strict=False))
    batches = []
    for record in grid.records():
        is_sample = grid.stamps["is_sample"][record]
        own = {name: values[record][is_sample][None] for name, values in signals.items()}
        batches.append(Batch(0, grid.time[record][is_sample], own))
    return batches
