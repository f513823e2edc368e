"""Data as a given model sees them: turned into the observations of its filter."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Recording
from stochlag.estimation.likelihood.gating import MANY_GLITCHES, select_inliers
from stochlag.estimation.likelihood.gusts import fitted_gustiness
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.instruments import BlockRecord, Channel, driving_names, find_block
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.numerics import TINY
from stochlag.preparation.survey import Survey
from stochlag.preparation.views.prepared import PreparedData, tolerance_by_channel
from stochlag.preparation.views.view import View
from stochlag.statespace.assembly import state_space_of
from stochlag.statespace.filter import FilterOutput, run_filter
from stochlag.statespace.layouts import stamp_layout
from stochlag.statespace.observations import Observations
from stochlag.statespace.system import StateSpace
from stochlag.statespace.tables import Tables, tables_of

_STABLE = 4.0  # times the fastest motion: so quickly a hidden state may decay. The longest substep is stable up to 5.6
_LONGEST_SUBSTEP, _SHORTEST_SUBSTEP = 0.5, 0.03  # in radians of the fastest motion
_TRIAL_STAMPS = 2000  # on which the substeps are chosen
_UNNOTICED = 1e-5  # of an innovation's variance: a smaller error of the integration does not matter


def holds_the_states(model: Model, recording: Recording) -> bool:
    """Return whether the readings are the positions and the velocities themselves, so that no filter is needed."""
    return recording.has_velocities and not (model.channels or model.sensor_noise or model.blocks)


@dataclass(frozen=True, eq=False)
class Observed:
    """A model's filter, ready to run along a recording."""

    model: Model
    view: View  # which channels are read, and whether as samples or as means
    state_space: StateSpace
    samples: Observations
    longest_step: float  # the filter divides any step that is longer

    @classmethod
    def as_fitted(cls, model: Model, recording: Recording) -> Self:
        """Return the filter on all of the model's own channels, which reads means if the model was fitted to means."""
        averaged = _samples_to_a_mean(model, recording)
        # A fit by the filter that cut out no impacts has followed the motion through whatever looks like them.
        has_soft_stops = bool(model.channels) and not any(block.kind == "stop" for block in model.blocks)
        survey = _survey_of(recording, averaged > 1, has_soft_stops)
        blocks = list(survey.blocks)
        if model.channels and not model.mixtures:  # its fit has weighed the signs of an anti-alias filter
            blocks = [block for block in blocks if block.kind != "anti_alias"]
            if np.isclose(survey.sampling_step, model.details.get("data", {}).get("step", 0.0), rtol=0.01, atol=0):
                blocks += [block for block in model.blocks if block.kind == "anti_alias"]
        further = [Channel.named(name, survey.coordinates) for name in model.channels if name in recording.channels]
        channels = tuple(dict.fromkeys([*survey.rough_positions.channels, *further]))
        view = View(survey, channels, averaged, tuple(blocks), (start_time_of(recording),) * recording.realizations)
        return cls.of(model, PreparedData.of(recording, view), view)

    @classmethod
    def of(cls, model: Model, prepared: PreparedData, view: View) -> Self:
        """Return the model's filter on one view of the data.

        `view` holds what the data show without a model, such as rails and jumps. The model adds its own blocks.
        """
        view = view.adding(block for block in model.blocks if _applies(block, view))
        sensors = {sensor.name: sensor for sensor in model.sensors}
        windows = {sensors.get(channel.name, channel): window for channel, window in view.windows.items()}
        samples = _with_the_models_states(model, view, prepared.observations(view))
        has_gusts = bool(find_block(model.blocks, "gusts"))
        state_space = state_space_of(_within_its_tolerance(model, view, samples), windows=windows, has_gusts=has_gusts)
        # The stamps hold every input, every rate and the time, whichever of them the model uses.
        inputs = driving_names(model.coordinates, view.survey.given, has_gusts)
        state_space = replace(state_space, equations=replace(state_space.equations, inputs=inputs))

        longest_step = min([_LONGEST_SUBSTEP / _fastest_rate(model, samples), *view.time_constants({})])
        observed = cls(model, view, state_space, samples, longest_step)
        if has_gusts:  # they are the record's own, and no model knows them beforehand
            gustiness = fitted_gustiness(lambda trial: replace(observed, samples=trial)._output(), samples)
            observed = replace(observed, samples=gustiness.added_to(samples))
        return observed._with_enough_substeps()

    @cached_property
    def grid(self) -> Observations:
        """The samples, and the stamps that divide their steps."""
        return self.samples.subdivided(np.ceil(self.samples.stamps["step"] / self.longest_step).astype(int).clip(1))

    @cached_property
    def tables(self) -> Tables:
        return tables_of(self.state_space, self.grid)

    @property
    def channels(self) -> list[str]:
        return self.state_space.equations.channels

    def without_glitches(self, is_judged: bool = False) -> Self:
        """Leave out the few readings that lie far beyond the model's predictions, and the ends that were handled.

        If too many would go, all stay. Where the model `is_judged`, the ends count among those too.
        """
        selection = select_inliers(self.tables, self.grid)
        lost = selection.left_out
        # A wrong model takes much of the motion for glitches, and must not gain by that, least of all in a score.
        if (lost.total() if is_judged else lost["glitches"]) > MANY_GLITCHES * self.samples.stamps["readings"].size:
            return self
        return replace(self, samples=selection.of(self.samples))

    @np.errstate(all="ignore")
    def _with_enough_substeps(self) -> Self:
        """Halve the substeps until that no longer changes the innovations."""
        trial = replace(self, samples=replace(self.samples, stamps=self.samples.stamps[:_TRIAL_STAMPS]))
        coarse = trial._output().standardized
        while trial.grid.usual_step > 2 * _SHORTEST_SUBSTEP / _fastest_rate(self.model, self.samples):
            halved = replace(trial, longest_step=1.001 * trial.grid.usual_step / 2)  # rounding must not add a part
            fine = halved._output().standardized
            if np.mean((fine - coarse) ** 2) < _UNNOTICED * max(np.mean(fine**2), 1):
                break
            trial, coarse = halved, fine
        return replace(self, longest_step=trial.longest_step)

    def _output(self) -> FilterOutput:
        return run_filter(self.tables, self.grid.stamps).where(self.grid.stamps["is_sample"])


def common_view(recording: Recording) -> View:
    """Return a view that depends on the data alone: one channel a coordinate, at a rate that suits the motion."""
    survey = _survey_of(recording, may_average=True)
    clocks = (start_time_of(recording),) * recording.realizations
    return View(survey, survey.rough_positions.channels, survey.averaged, survey.blocks, clocks)


def _survey_of(recording: Recording, may_average: bool, has_soft_stops: bool = False) -> Survey:
    return Survey.of(recording, "a model is followed by its filter", may_average, has_soft_stops)


def _samples_to_a_mean(model: Model, recording: Recording) -> int:
    """Return how many of these samples span the same time as each mean that the model was fitted to."""
    averaged = model.details.get("samples_to_a_mean", 1)
    if averaged == 1:
        return 1
    step = np.median(np.diff(recording.loaders[0]().time))
    return max(round(averaged * model.details["data"]["step"] / step), 1)


def _applies(block: BlockRecord, view: View) -> bool:
    """Return whether a model's block is added to the view. One that the survey finds belongs to the data instead."""
    if KINDS[block.kind].is_surveyed or block.signal not in ("", *view.survey.steps):
        return False
    # Within a mean of several samples, each one's exposure hardly shows.
    return block.kind != "exposure" or not (view.averaged > 1 or view.stretch)


def _within_its_tolerance(model: Model, view: View, samples: Observations) -> Model:
    """Return the model with its tolerance added to each sensor's noise, since it promises no more than that."""
    if not (tolerance := model.details.get("tolerance")) or model.mixtures:
        return model
    noise = dict(model.sensor_noise)
    for (channel, window), floor in zip(view.windows.items(), tolerance_by_channel(samples, tolerance), strict=True):
        of_one_sample = floor * np.sqrt(window.samples if window else 1)
        noise[channel.name] = float(np.hypot(noise.get(channel.name, 0.0), of_one_sample))
    return replace(model, sensor_noise=noise)


def _fastest_rate(model: Model, samples: Observations) -> float:
    """Return the fastest rate that the filter must follow, in radians per unit of time.

    A model far beyond the Nyquist frequency is wrong, and not worth more substeps.
    """
    fastest = max([samples.frequency, *(2 * np.pi * mode.frequency for mode in modes(model))])
    return min(max(fastest, _quickest_slip(model) / _STABLE), 8 * np.pi / samples.sampling_step)


def _quickest_slip(model: Model) -> float:
    """Return the largest rate −∂z_t/∂z at which a hidden state nears its limit, at the data's highest speeds."""
    ranges = model.details.get("data", {}).get("range", {})
    if not (model.states and ranges):
        return 0.0
    parts = uncertain(model)
    corners = np.array(list(product(*(ranges[v.name] for v in parts.velocities)))).T
    state = {q: np.mean(ranges[q.name]) for q in parts.positions} | dict(zip(parts.velocities, corners, strict=True))
    state |= dict.fromkeys(parts.hidden, TINY)
    slopes = [rate.diff(z).value(state) for z, rate in zip(parts.hidden, parts.rates, strict=True)]
    return float(max(np.max(np.abs(slope)) for slope in slopes))


def _with_the_models_states(model: Model, view: View, samples: Observations) -> Observations:
    """Return the samples with guesses of the model's own states, in place of those of the data's columns."""
    given, data = samples.stamps, model.details.get("data", {})
    layout = stamp_layout(len(model.coordinates), len(view.channels), given["inputs"].shape[-1])
    stamps = np.zeros(len(given), layout)
    for field in set(layout.names or ()) - {"guess"}:
        stamps[field] = given[field]
    names = state_names(model.coordinates)
    if model.mixtures:  # no column shows a normal coordinate, so each starts from rest
        usual = max(samples.scales[channel.name] for channel in view.channels)
        scales = {name: data.get("spread", {}).get(name) or usual for name in names}
        return replace(samples, stamps=stamps, scales={**samples.scales, **scales})

    guesses = dict(zip(state_names(view.survey.coordinates), given["guess"].T, strict=True))
    for k, name in enumerate(names):
        stamps["guess"][:, k] = guesses[name]
        if name in view.anchored:  # the data do not tell its zero
            stamps["guess"][:, k] += data.get("mean", {}).get(name, 0.0) - view.survey.mean[name]
        elif name in model.coordinates and (offset := find_block(model.blocks, "offset", name)):
            stamps["guess"][:, k] -= offset.values["value"]
    return replace(samples, stamps=stamps)
