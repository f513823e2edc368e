"""Which view of the data a model is given in: which readings, at what rate, through which channels.

The misfits of two views do not compare, since they are of other readings. So one rule decides, that of `merit`: a view
is better if the model's residuals are white in it, and it then asks more of the model.

Three views replace the first one, and so have no rival to be compared with: that with the impacts, that below a
filter's edge, and that with a controller's inputs held.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stochlag import work
from stochlag.data.clocks import is_even
from stochlag.discovery import doubts
from stochlag.discovery.channels import with_further_channels
from stochlag.discovery.limits import EFFORT
from stochlag.discovery.moves.trial_fits import with_best_terms
from stochlag.discovery.score import undemanded
from stochlag.discovery.search import Memory, keeping_a_reserve, search
from stochlag.discovery.starting import pose
from stochlag.discovery.words import summary
from stochlag.estimation.attempts import Attempt, HopelessError
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.likelihood.first_hypothesis import fit_first_hypothesis
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial import starts
from stochlag.estimation.likelihood.initial.first_fit import first_size
from stochlag.library.candidates import sensor_of
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.mechanics.model import Caution, Part
from stochlag.mechanics.number_words import percent
from stochlag.preparation.feedback import controller_gains
from stochlag.preparation.survey import Survey
from stochlag.preparation.views.selection import Selection
from stochlag.preparation.views.view import View
from stochlag.signal.fourier.band_limit import filter_edge

_SENSOR_BOUND = 0.5  # the sensor's share of an innovation's variance, from which finer samples say no more

# Given the best hypothesis and the search's memory: how to fit another view, or None where there is no such view.
Offer = Callable[[Hypothesis, Memory], Callable[[], Hypothesis] | None]


def merit(hypothesis: Hypothesis) -> tuple[int, int, int]:
    """Return what ranks two views with white residuals: more channels, then fewer filters, then more readings."""
    view, readings = hypothesis.view, np.isfinite(hypothesis.whole.stamps["readings"]).sum()
    return len(view.channels), -len(view.filters), int(readings)


def search_the_views(first: Hypothesis) -> Hypothesis:
    """Search the first view, and then each other one that the data offer. Return the best that has white residuals."""
    memory = Memory()
    best = _search_with_the_impacts(first)
    cautions: list[Caution] = []
    if not best:
        best, cautions = _search_with_causal_inputs(_in_its_band(first), memory)
    untried: list[str] = []
    for name, offer in _OTHER_VIEWS.items():
        if fit := offer(best, memory):
            attempt = Attempt("view", name)
            with keeping_a_reserve(best), attempt.running():
                trial = fit()
                is_better = trial.diagnosis.is_white and (not best.diagnosis.is_white or merit(trial) > merit(best))
                if attempt.decide(is_better, remark=summary(trial)):
                    best = trial
            if attempt.is_out_of_work:
                untried.append(name)
    return replace(best, cautions=(*cautions, *best.cautions), untried=(*best.untried, *untried))


def search_one_view(first: Hypothesis, memory: Memory) -> Hypothesis:
    """Return the best structure for a stretch of the readings; or for all of them, if its residuals are white there."""
    size = max(EFFORT.searched_size, first_size(first.whole))
    start = first.fitted_without_outliers(size)
    if not start.fit.is_usable and first.library.is_free:  # terms that suit the middle may run away on the rest
        start = first.refitted_from(first.plain_start()).fitted_without_outliers(size)
    within = f", to within {percent(first.view.tolerance)}" if first.view.tolerance else ""
    Attempt("structure", f"start from a first fit{within}").decide(True, remark=summary(start.require_usable()))
    best = _search_and_check(start, memory)
    return search_all_readings(best, memory) if best.diagnosis.is_white else best


def search_all_readings(best: Hypothesis, memory: Memory) -> Hypothesis:
    """Return the hypothesis fitted to all readings, with the terms and blocks that only so many can show."""
    if best.selection.size == np.inf:
        return best
    start = best.fitted_without_outliers()
    memory.reconsider(growth=start.likelihood.rows / best.likelihood.rows)
    if not start.fit.is_usable:
        return best
    Attempt("structure", "go on with all readings").decide(True, remark=summary(start))
    return _search_and_check(start, memory)


def _search_and_check(start: Hypothesis, memory: Memory) -> Hypothesis:
    """Search, and search once more if the better model shows other outliers or needs shorter substeps."""
    start = start.fitted_with_enough_substeps()
    best = search(start, memory)
    if best.fit is start.fit:
        return best
    again = best.fitted_without_outliers(best.selection.size)
    again = again.fitted_with_enough_substeps() if again.fit.is_usable else best
    return best if again is best else search(again, memory)


def _in_its_band(first: Hypothesis) -> Hypothesis:
    """Return the first fit, once its innovations have had their say about an anti-alias filter."""
    return _beyond_a_false_edge(first) if _found_edges(first) else _below_a_hidden_edge(first)


def _found_edges(hypothesis: Hypothesis) -> list[BlockRecord]:
    return [block for block in undemanded(hypothesis, hypothesis.view.blocks) if block.kind == "anti_alias"]


def _on_the_searched_stretch(first: Hypothesis) -> Hypothesis:
    """Return the first fit on as many readings as the search will have, without fitting it again."""
    return first.with_selection(Selection.stretch(first.whole, EFFORT.searched_size))


def _beyond_a_false_edge(first: Hypothesis) -> Hypothesis:
    """Return the first fit to the whole band, if its residuals are white there and coloured below the edge.

    The spectrum's fall beyond a harmonic can pass for a filter's edge. A search below it would end in false blocks.
    """
    if _on_the_searched_stretch(first).diagnosis.is_white:
        return first
    with Attempt("view", "begin with the whole band").running() as attempt:
        whole = _few_without(first, _found_edges(first))
        if attempt.decide(whole.diagnosis.is_white, remark=summary(whole)):
            return whole
    return first


def _few_without(best: Hypothesis, blocks: list[BlockRecord]) -> Hypothesis:
    """Return the fit to a few readings without some filters, and with its terms chosen again."""
    return with_best_terms(_first_fit_under(best, best.view.without(blocks)).require_usable())


def _below_a_hidden_edge(first: Hypothesis) -> Hypothesis:
    """Return the first fit below an accelerometer's anti-alias filter, if only its innovations show that filter.

    In the readings themselves, harmonics or a measured force may hide the edge.
    """
    view, channel = first.view, first.view.channels[0]
    is_as_read = view.averaged == 1 and not view.stretch and is_even(first.prepared.pieces[0].batch.time)
    if channel.order < 2 or not is_as_read or first.block_settings.about("anti_alias", channel.name):
        return first
    output = _on_the_searched_stretch(first).likelihood.output(first.fit.values)
    edge = filter_edge(output.standardized[None, output.counted[:, 0], 0])
    if not edge:
        return first
    filtered = view.adding([BlockRecord("anti_alias", channel.name, {"frequency": edge / view.step})])
    with Attempt("view", "read only the band below a filter's edge").running() as attempt:
        first = _first_fit_under(first, filtered).require_usable()
        attempt.decide(True, remark="the innovations show the edge")
    return first


def _search_with_causal_inputs(first: Hypothesis, memory: Memory) -> tuple[Hypothesis, list[Caution]]:
    """Search the first view; or the one that holds a controller's inputs, if there are any and it is white there.

    A controller's next output holds the next reading's noise. A curve through that sample, or a mean over it, would
    let the filter see ahead, which fits better than the truth does. If holding does not help, a warning is returned.
    """
    names = _controlled_inputs(first)
    if not names:
        return search_one_view(first, memory), []
    view = _holding(first.view, names).adding(BlockRecord("feedback", name) for name in names)
    with Attempt("view", "hold the inputs that a controller computes").running(is_optional=False) as attempt:
        held = search_one_view(_first_fit_under(first, view).require_usable(), Memory())
        is_demanded = "feedback" in first.block_settings.demanded_kinds
        if attempt.decide(held.diagnosis.is_white or is_demanded, remark=summary(held)):
            return held, []
    return search_one_view(first, memory), [doubts.feedback(names[0])]


def _controlled_inputs(first: Hypothesis) -> list[str]:
    """Return the inputs that a controller computes from the readings.

    The readings foretell such an input, and its effect works against them. One that only drives the motion may be
    foretold too, but it works with them.
    """
    survey, signals = first.problem.survey, first.prepared.pieces[0].batch.signals
    channels = survey.rough_positions.channels
    readings = np.array([signals[channel.name][0] for channel in channels])
    forces = [(term, value) for term, value in first.fit.values.items() if term.part == Part.FORCING]
    names = []
    for name in survey.inputs:
        setting = first.block_settings.about("feedback", name)
        gains = None if setting else controller_gains(signals[name][0], readings)
        drives = {term.coordinate: value for term, value in forces if term.expression == symbol(name)}
        effects = [drives.get(channel.coordinate, 0.0) for channel in channels]
        if setting == "on" or (gains is not None and gains @ effects < 0):
            names.append(name)
    return names


def _holding(view: View, names: list[str]) -> View:
    """Return the view of single samples in which these inputs are held, and have no other block that moves them."""
    others = view.without(block for block in view.blocks if block.signal in names and block.kind != "input_noise")
    holds = [BlockRecord("hold", name, {"time": view.survey.steps[name]}) for name in names]
    return replace(others, averaged=1).adding(holds)


def _first_fit_under(best: Hypothesis, view: View) -> Hypothesis:
    """Return the first fit to a finer view. It may show a sensor's noise that the present one has hidden."""
    start = starts.sensors(best.prepared, view.channels) | best.fit.values
    return best.with_view(view, start).with_few_readings().fitted_from_afar()


def _without_the_filter(best: Hypothesis, _: Memory) -> Callable[[], Hypothesis] | None:
    """Offer the whole band, if a model below an anti-alias filter's edge is flawed or needs further filters.

    Another fault may have hidden from the first fit that the edge is false.
    """
    view, edges = best.view, _found_edges(best)
    if not edges or (best.diagnosis.is_white and not view.filters):
        return None

    def fit() -> Hypothesis:
        few = _few_without(best, edges + undemanded(best, view.filters))
        is_promising = few.diagnosis.is_white or (few.tests.tone and not best.diagnosis.is_white)
        return search_one_view(few, Memory()) if is_promising else few

    return fit


def _search_with_the_impacts(first: Hypothesis) -> Hypothesis | None:
    """Return the model of all samples, if what looked like impacts is a stiff spring that they follow; or None."""
    survey, recording = first.problem.survey, first.recording
    if not any(block.kind == "stop" for block in survey.blocks):
        return None
    with Attempt("view", "read the samples at the impacts too").running() as attempt:
        soft = Survey.of(recording, survey.reason, may_average=False, has_soft_stops=True)
        problem = pose(recording, first.problem.settings, soft)
        try:
            with work.within(EFFORT.reserve / 2):
                trial = search_one_view(_in_its_band(fit_first_hypothesis(problem, recording)), Memory())
        except work.OutOfWorkError:
            raise HopelessError("no spring was found soon that follows them") from None
        if any(caution.code != "residuals_not_white" for caution in trial.diagnosis.cautions()):  # a colour is no sign
            raise HopelessError("the residuals show the impacts")
        attempt.decide(True, remark=summary(trial))
        return replace(trial, untried=())
    return None


def _every_sample(best: Hypothesis, memory: Memory) -> Callable[[], Hypothesis] | None:
    """Offer single samples, if the readings are means of two or more and the samples may say more.

    Only single samples tell a held input from half a sample's delay.
    """
    view, inputs = best.view, list(best.problem.survey.inputs)
    options = [replace(view, averaged=1)]
    are_means = view.step >= 1.99 * options[0].step
    if not are_means or (best.diagnosis.is_white and _is_sensor_bound(best) and not inputs):
        return None
    if inputs and all(best.block_settings.about("hold", name) != "off" for name in inputs):
        options.append(_holding(view, inputs))

    def fit() -> Hypothesis:
        trial = min(map(partial(_first_fit_under, best), options), key=lambda trial: trial.fit.misfit)
        trial = with_best_terms(trial.require_usable())
        if not trial.diagnosis.is_white:
            return trial
        trial = trial.fitted_without_outliers().require_usable()
        if not trial.diagnosis.is_white:
            return trial
        if not _is_white_in_sums(trial, view.averaged):
            raise HopelessError("a slow misfit shows in the sums of their residuals")
        return search(trial, memory)

    return fit


def _is_sensor_bound(best: Hypothesis) -> bool:
    """Return whether the sensors' noise outweighs the force's even in the means. Single samples then add nothing."""
    for (channel, window), scales in zip(best.view.windows.items(), best.scales, strict=True):
        of_a_sample = best.fit.values.get(sensor_of(channel.name), 0.0)  # the variance
        if window and of_a_sample / window.samples < _SENSOR_BOUND * scales.surprise**2:
            return False
    return True


def _is_white_in_sums(trial: Hypothesis, length: int) -> bool:
    """Return whether the sums of so many residuals are white. A few lags of single ones miss a slow misfit."""
    output = trial.likelihood.output(trial.fit.values)
    for z, is_counted in zip(output.standardized.T, output.counted.T, strict=True):
        sums = np.add.reduceat(z[is_counted], np.arange(0, is_counted.sum(), length))[None] / np.sqrt(length)
        if not ResidualStatistics.of(sums, sums != 0, [np.zeros(sums.size, dtype=int)] * 2).is_white():
            return False
    return True


def _every_channel(best: Hypothesis, _: Memory) -> Callable[[], Hypothesis] | None:
    """Offer a coordinate's further channels. A velocity that was computed from the positions will not pass."""
    channels = (Channel.named(name, best.recording.coordinates) for name in best.recording.channels)
    further = [channel for channel in channels if channel not in best.view.channels]
    if not further or not best.diagnosis.is_white:
        return None
    return lambda: search_one_view(with_further_channels(best, further), Memory())


_OTHER_VIEWS: dict[str, Offer] = {
    "read the whole band, as if no filter had cut it": _without_the_filter,
    "read single samples in place of their means": _every_sample,
    "read the other channels too": _every_channel,
}
