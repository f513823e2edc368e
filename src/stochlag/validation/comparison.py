"""The signatures of the data beside those of a model's replicas, and how far they part by more than chance.

The replicas scatter as the data would, if the model were true. So each point of a curve has a band of chance, and only
what lies outside it counts. Each misfit is a share of the signal, in which every point is weighed by its power.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stochlag.numerics import TINY
from stochlag.signatures import Grid, Signatures
from stochlag.signatures.backbone import Swings
from stochlag.signatures.spectrum import SpectralSums
from stochlag.validation.replicas.runs import FREE, MEASURED, RANDOM, Replicas

# Standard deviations of the replicas. With 12 of them, a further one lies beyond this once in 70, by Student's law.
CHANCE = 3.0


class Scatter(NamedTuple):
    """A measured curve, with the mean and the standard deviation of the model's at each point."""

    measured: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of(cls, runs: np.ndarray) -> Self:
        """`runs` are over (run, …). Where fewer than half of the replicas have a value, there is none."""
        is_known = np.isfinite(runs[RANDOM])
        count = np.where(is_known.mean(axis=0) > 0.5, is_known.sum(axis=0), np.nan)
        mean = np.sum(runs[RANDOM], axis=0, where=is_known) / count
        variance = np.sum(np.abs(runs[RANDOM] - mean) ** 2, axis=0, where=is_known) / (count - 1)
        return cls(runs[MEASURED], mean, np.sqrt(variance))

    def edges(self, deviations: float = CHANCE) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper edge of the band of chance."""
        return self.mean - deviations * self.deviation, self.mean + deviations * self.deviation

    @property
    def excess(self) -> np.ndarray:
        """How far the measured value lies outside the band of chance."""
        return (np.abs(self.measured - self.mean) - CHANCE * self.deviation).clip(0)


class Misfit(NamedTuple):
    """How far a signature lies from the replicas' beyond chance, as a share of the signal; and where."""

    share: float
    channel: int = 0  # that parts most
    place: float = np.nan  # where it does: a frequency or an amplitude
    measured: float = np.nan  # the two values there
    modelled: float = np.nan


@dataclass(frozen=True, eq=False)
class Comparison:
    """The signatures of all runs. Each method returns one's misfit; or None, where the data do not have it."""

    replicas: Replicas
    measured: Signatures
    runs: Signatures  # with the run as a first axis

    @classmethod
    def of(cls, replicas: Replicas) -> Self:
        data = [stretch.run(MEASURED) for stretch in replicas.stretches]
        grid = Grid.of(data, replicas.step)
        return cls(replicas, grid.signatures(data), grid.signatures(replicas.stretches))

    @cached_property
    def swings(self) -> Swings | None:
        """The swings of all runs, with each frequency moved along the model's backbone to the data's amplitude.

        A bin's mean amplitude differs from run to run, most of all in the highest, which has no upper end.
        """
        swings = self.runs.swings
        if swings is None:
            return None
        amplitude, frequency = Scatter.of(swings.amplitude), Scatter.of(swings.frequency)
        is_known = np.isfinite(amplitude.mean) & (frequency.deviation > 0)
        if is_known.sum() < 2:
            return swings
        weights = 1 / frequency.deviation[is_known]
        slope, _ = np.polyfit(amplitude.mean[is_known], frequency.mean[is_known], 1, w=weights)
        return swings._replace(frequency=swings.frequency + slope * (amplitude.measured - swings.amplitude))

    def spectrum(self) -> Misfit:
        """Return the share of the power that lies at the wrong frequencies: Σ excess / Σ (measured + modelled)."""
        width, measured = self.measured.spectrum.width, self.measured.spectrum.power
        modelled = self.runs.spectrum.power[RANDOM].mean(axis=0)
        # A density scatters by a factor, so its band of chance is taken on the logarithms.
        low, high = np.exp(Scatter.of(np.log(self.runs.spectrum.power.clip(TINY))).edges())
        excess = np.abs(measured - measured.clip(low, high))
        shares = excess / (measured + modelled).sum(axis=1, keepdims=True)
        channel = int(shares.sum(axis=1).argmax())
        worst = int((excess[channel] / width * self.measured.spectrum.frequency).argmax())
        place = self.measured.spectrum.frequency[worst]
        return Misfit(shares.sum(axis=1).mean(), channel, place, measured[channel, worst], modelled[channel, worst])

    def frequency_response(self) -> Misfit | None:
        """Return the root mean square of the excess in H, over that of H. Both are weighed by the input's power."""
        if self.runs.frequency_response is None:
            return None
        response, runs = Scatter.of(self.runs.frequency_response.response), self.runs.frequency_response
        weights = runs.input_power
        larger = np.maximum(np.abs(response.measured), np.abs(response.mean))
        shares = weights * response.excess**2 / np.sum(weights * larger**2, axis=(1, 2), keepdims=True).clip(TINY)
        worst = np.unravel_index(shares.argmax(), shares.shape)
        sizes = np.abs([response.measured[worst], response.mean[worst]]).tolist()
        return Misfit(np.sqrt(shares.sum(axis=(1, 2)).mean()), int(worst[0]), runs.frequency[worst[2]], *sizes)

    def coherence(self) -> Misfit | None:
        """Return the excess in the share of the power that follows the inputs.

        A model may give to its random force what an input does. Its response then hides in its own noise.
        """
        if self.runs.frequency_response is None:
            return None
        following = Scatter.of(self.runs.frequency_response.following)
        channel = int(following.excess.argmax())
        return Misfit(following.excess.mean(), channel, np.nan, following.measured[channel], following.mean[channel])

    def free_run(self) -> Misfit | None:
        """Return the error of the run that follows the inputs alone, as a share of the readings, less its chance part.

        The replicas miss that run too, by what their noise adds.
        """
        if not self.replicas.inputs:
            return None
        grid = self.measured.grid
        misses = [replace(each, readings=each.readings - each.readings[FREE]) for each in self.replicas.stretches]
        sums = sum(SpectralSums.of(stretch, grid.step, grid.band_edges) for stretch in misses)
        assert isinstance(sums, SpectralSums)
        powers = sums.spectrum(grid.band_edges, reach=1).power.sum(axis=-1)
        squares = powers / self.measured.spectrum.power.sum(axis=-1)
        scatter = Scatter.of(np.log(squares.clip(TINY)))
        excess = (squares[MEASURED] - np.exp(scatter.edges()[1])).clip(0)
        channel = int(excess.argmax())
        sizes = np.sqrt(squares[MEASURED, channel]), np.exp(scatter.mean[channel] / 2)
        return Misfit(np.sqrt(excess.mean()), channel, np.nan, *sizes)

    def frequency(self) -> Misfit | None:
        """Return the excess in the frequency against the amplitude, as a share of the frequency."""
        if (swings := self.swings) is None:
            return None
        return self._over_the_amplitudes(swings.frequency, swings.frequency_error, swings.frequency[MEASURED])

    def damping(self) -> Misfit | None:
        """Return the same for the damping ratio. One that takes less than 1/e from the whole record counts as that."""
        if (swings := self.swings) is None:
            return None
        ratio, longest = Scatter.of(swings.damping_ratio), max(stretch.length for stretch in self.replicas.stretches)
        least = 1 / (2 * np.pi * swings.frequency[MEASURED] * longest * self.replicas.step)
        scale = np.max([np.abs(ratio.measured), np.abs(ratio.mean), least], axis=0)
        return self._over_the_amplitudes(swings.damping_ratio, swings.damping_ratio_error, scale)

    def distribution(self) -> Misfit:
        """Return how far the readings must move to have the model's distribution, as a share of their spread.

        This is Wasserstein's distance, ∫ |F − G| dy, between the two cumulative distributions. A coarse sensor's
        readings lie a quarter of its step from where a fine one's would, which does not count.
        """
        runs = self.runs.distribution
        cumulative = Scatter.of(np.cumsum(runs.share, axis=-1))
        steps = np.array([_finest_step(rows) for rows in self.replicas.stretches[0].readings[MEASURED, 0]])
        measured, modelled = runs.spread[MEASURED], runs.spread[RANDOM].mean(axis=0)
        distances = np.sum(cumulative.excess * np.diff(runs.edges), axis=1)
        shares = (distances - steps / 4).clip(0) / measured
        channel = int(shares.argmax())
        return Misfit(shares.mean(), channel, np.nan, measured[channel], modelled[channel])

    def _over_the_amplitudes(self, runs: np.ndarray, errors: np.ndarray, scale: np.ndarray) -> Misfit | None:
        """Return the excess of a curve over (run, bin), or that of its mean over the bins if that is larger.

        A shift of the whole curve may hide in the chance of each bin, while their mean scatters far less. The data's
        own `errors` count too, since a bin with few swings in it can be far less certain than it usually is.
        """
        swings, band, curve = self.measured.swings, self.measured.grid.swing_band, Scatter.of(runs)
        assert swings is not None and band is not None
        curve = curve._replace(deviation=np.maximum(curve.deviation, errors[MEASURED]))
        weights = np.where(np.isfinite(curve.excess / scale), swings.power, 0.0) / swings.power.sum()
        if not weights.any():
            return None
        of_the_bins = np.sqrt(weights @ np.nan_to_num(curve.excess / scale) ** 2)
        differences = np.nan_to_num((runs - curve.mean) / scale)
        mean = Scatter.of(differences @ weights)
        own_error = np.linalg.norm(weights * np.nan_to_num(errors[MEASURED] / scale))
        of_their_mean = mean._replace(deviation=np.maximum(mean.deviation, own_error)).excess
        worst = int(np.argmax(weights * differences[MEASURED] ** 2))
        values = curve.measured[worst], curve.mean[worst]
        return Misfit(max(of_the_bins, float(of_their_mean)), band.channel, swings.amplitude[worst], *values)


def _finest_step(readings: np.ndarray) -> float:
    """Return the usual distance between two neighbouring values that the readings take."""
    levels = np.unique(readings[np.isfinite(readings)])
    return float(np.median(np.diff(levels))) if len(levels) > 2 else 0.0
