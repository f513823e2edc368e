"""What a modal analysis is fitted to: a recording's spectra within a band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from stochlag.data.clocks import own_step
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.spectral.criteria import Tolerance
from stochlag.estimation.spectral.fit.cross_spectra import CrossSpectra, cross_spectra, spectra_of_transforms
from stochlag.mechanics.instruments import Channel
from stochlag.preparation.episodes.finding import free_decays
from stochlag.signal.fourier.segments import Segmentation

LEADING_VALUES = 2**22  # that are held in memory, for what spectra cannot show
MOST_STARTS = 16  # segments whose first states are fitted
_FLAT = 0.8  # of the Nyquist frequency: most digitizers pass all below it, and let no alias in
_FIRST_LINE = 3  # the lines below hold the mean and the trend
FEWEST_LINES = 30
_NEARLY_ALL = 0.9  # of a channel's energy
_SIMILAR_LENGTH = 0.8  # of the longest segment: records that are all so long may be cut to the shortest
_LAST_PART = 0.8  # of the band's top, from which on it is compared with what lies above
_PARTS_ABOVE, _FEWEST_IN_A_PART = 10, 10  # into which that is cut, and the bins of each
_LOUDER = 3.0  # in power
_QUIETEST = 1e-7  # of a channel's spread: the noise that even exact numbers are taken to have


class NoSpectrumError(StochlagError):
    """The records are too short, or the band too narrow, for a modal analysis."""


@dataclass(frozen=True, eq=False)
class MeasuredSpectra:
    """A recording's cross-spectra, with the leading segments from which they come.

    The signals of the spectra are the channels, then the inputs, then a 1 for each segment whose start is fitted.
    """

    channels: tuple[str, ...]
    orders: np.ndarray  # of each channel: 0 for a position, 1 for a velocity, 2 for an acceleration
    inputs: tuple[str, ...]
    segmentation: Segmentation
    segments: list[np.ndarray]  # the leading ones, each over (sample, signal)
    transforms: np.ndarray  # theirs, over (segment, line, signal)
    first_time: float  # of the first segment's first sample
    whole_spectra: CrossSpectra  # within the band
    spectra: CrossSpectra  # the same, without the sinusoids that have been found
    is_decay: bool
    is_loud_above: bool  # whether the spectra rise beyond the band
    notes: tuple[str, ...]
    tolerance: float = 0.0  # the share of each channel's spread that need not be explained

    @classmethod
    def of(cls, recording: Recording, band: Sequence[float] | None = None) -> Self:
        """Return a recording's spectra within a band, in cycles per unit of time, or else within the usual one."""
        channels = len(recording.channels)
        signals = channels + len(recording.inputs)
        leading = recording.leading(LEADING_VALUES // signals, 1)
        cut = _Cut.of(recording, leading)
        segmentation = cut.segmentation
        transformed = [segmentation.transformed(segment) for segment in cut.segments]
        transforms = np.array([transform for transform, _ in transformed])
        if not segmentation.taper:
            spectra = spectra_of_transforms(_with_starts(transforms), segmentation, signals + len(transforms))
        elif cut.is_all:
            spectra = spectra_of_transforms(iter(transformed), segmentation, signals)
        else:
            spectra = cross_spectra(recording, segmentation)

        slowest_step = max(own_step(list(leading.batches()), name) for name in segmentation.signals)
        inside = _in_the_band(spectra, band, segmentation.resolution, np.pi / max(slowest_step, segmentation.step))
        quietest = _QUIETEST**2 * segmentation.step * cut.segments[0].var(axis=0)[:channels]
        inside.matrices[:, range(channels), range(channels)] += quietest
        for name, power in zip(segmentation.signals, inside.power.sum(axis=0), strict=False):
            if not 0 < power < np.inf:
                raise NoSpectrumError(f"{name} never moves; choose the columns that do with coordinates=[…]")
        return cls(
            channels=recording.channels,
            orders=np.array([Channel.named(name, recording.coordinates).order for name in recording.channels]),
            inputs=recording.inputs,
            segmentation=segmentation,
            segments=cut.segments,
            transforms=transforms,
            first_time=float(leading.loaders[0]().time[0]) + cut.first_sample * segmentation.step,
            whole_spectra=inside,
            spectra=inside,
            is_decay=cut.is_decay,
            is_loud_above=_is_loud_above(spectra, inside.frequency[-1], channels),
            notes=cut.notes,
        )

    @property
    def starts(self) -> int:
        """How many segments have their first state fitted."""
        return 0 if self.segmentation.taper else len(self.segments)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest ω."""
        return float(self.whole_spectra.frequency[0]), float(self.whole_spectra.frequency[-1])

    @property
    def resolution(self) -> float:
        return self.segmentation.resolution

    @property
    def known_inputs(self) -> int:
        """How many known signals drive the modes: the inputs and the starts."""
        return len(self.inputs) + self.starts

    @cached_property
    def areas(self) -> np.ndarray:
        """∫ P dω for each channel's measured density P. It is π times the channel's variance within the band."""
        return self.spectra.spacing @ self.spectra.power[:, : len(self.channels)]

    def tolerated(self, bins: CrossSpectra) -> np.ndarray:
        """Return the floor N = ε² (P + A / π ζ₀ ω) / 2 over (bin, channel), for the tolerance ε.

        P is a channel's measured density, and A its area. The first term allows each peak an error of about ε, as of a
        mode that is not quite linear. The second is the height of a peak that has all of A and a usual damping ratio
        ζ₀. So the floor covers any peak with less than about ε of the channel's spread.
        """
        heights = self.areas / (np.pi * Tolerance.USUAL_DAMPING * bins.frequency[:, None])
        return self.tolerance**2 * (bins.power[:, : len(self.channels)] + heights) / 2

    def known_inputs_in(self, segment: int, lines: np.ndarray) -> np.ndarray:
        """Return the transforms z of the known inputs in a leading segment, over (line, input)."""
        start = np.arange(self.starts) == segment
        return np.column_stack([self.transforms[segment, lines, len(self.channels) :], np.tile(start, (len(lines), 1))])

    def signals_of(self, transforms: np.ndarray, segment: int) -> np.ndarray:
        """Return a leading segment's samples, from transforms over (line, signal). Its ends stay faded."""
        samples = len(self.segments[segment])
        scale = np.sqrt(self.segmentation.energy(samples) / self.segmentation.step)
        return scale * np.fft.irfft(transforms, self.segmentation.length, axis=0)[:samples]

    def of_segments(self, numbers: list[int]) -> Self:
        """Return the spectra of some segments alone. They must not be tapered."""
        transforms = self.transforms[numbers]
        spectra = spectra_of_transforms(_with_starts(transforms), self.segmentation, transforms.shape[2] + len(numbers))
        inside = spectra.where((spectra.frequency >= self.band[0]) & (spectra.frequency <= self.band[1]))
        segments = [self.segments[number] for number in numbers]
        return replace(self, segments=segments, transforms=transforms, whole_spectra=inside, spectra=inside)

    def without(self, low: float, high: float) -> Self:
        """Return the spectra without the frequencies ω between these two, and the bins that reach into them."""
        frequency = self.spectra.frequency
        reach = self.spectra.spacing / 2
        is_kept = (frequency + reach < low) | (frequency - reach > high)
        if is_kept.sum() < FEWEST_LINES / 2:
            raise NoSpectrumError("the data are steady sinusoids and little else; record the motion that noise causes")
        return replace(self, spectra=self.spectra.where(is_kept))


class _Cut(NamedTuple):
    """A recording's leading segments.

    One that is not tapered holds a ring-down from its first state, whose form is known exactly. So free decays are
    not tapered, and neither are a few records with a measured input.
    """

    segmentation: Segmentation
    segments: list[np.ndarray]
    is_all: bool  # whether they are the whole recording
    is_decay: bool = False
    first_sample: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, recording: Recording, leading: Recording) -> Self:
        """Cut the leading part of a recording into free decays, into whole records, or into tapered segments."""
        segmentation = Segmentation.of(recording, leading)
        every = (segment for batch in leading.batches() for segment in segmentation.segments(batch))
        most = max(LEADING_VALUES // (segmentation.length * len(segmentation.signals)), 1)
        segments = list(islice(every, most))
        if not segments:
            raise NoSpectrumError("no stretch of the data is long enough for a spectrum; give longer records")
        is_all = leading.samples == recording.samples and next(every, None) is None

        tried = [] if recording.inputs else segments[: 2 * MOST_STARTS]
        stretches = [(segment, during) for segment in tried for during in free_decays(segment)]
        decays = [segment[during] for segment, during in stretches]
        if decays and _are_most_of(_of_one_length(decays), tried):
            kept = _of_one_length(decays[:MOST_STARTS])
            untapered = replace(segmentation, length=len(kept[0]), taper=0.0)
            notes = () if is_all and len(kept) == len(decays) else (f"only {len(kept)} of the decays are used",)
            first = next(during.start for segment, during in stretches if len(segment[during]) >= len(kept[0]))
            return cls(untapered, kept, is_all, is_decay=True, first_sample=first, notes=notes)
        lengths = [len(segment) for segment in segments]
        are_few_and_alike = len(segments) <= MOST_STARTS and min(lengths) > _SIMILAR_LENGTH * max(lengths)
        if recording.inputs and is_all and are_few_and_alike:
            return cls(replace(segmentation, length=min(lengths), taper=0.0), _of_one_length(segments), is_all)
        return cls(segmentation, segments, is_all)


def _are_most_of(parts: list[np.ndarray], segments: list[np.ndarray]) -> bool:
    """Return whether some parts make up most of the segments, in length or in every channel's energy.

    If free decays do not, the rest holds evidence too, and their blows count as a random force.
    """
    energy, whole_energy = (sum(len(piece) * piece.var(axis=0) for piece in pieces) for pieces in (parts, segments))
    return sum(map(len, parts)) > sum(map(len, segments)) / 2 or bool(np.all(energy > _NEARLY_ALL * whole_energy))


def _of_one_length(segments: list[np.ndarray]) -> list[np.ndarray]:
    """Return the segments cut to the shortest, without those that are far shorter than the rest."""
    usual = np.median([len(segment) for segment in segments])
    long = [segment for segment in segments if len(segment) >= usual / 2]
    return [segment[: min(map(len, long))] for segment in long]


def _with_starts(transforms: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Yield each segment's transforms, with one more signal for every segment: 1 for its own, 0 for the others."""
    for transform, start in zip(transforms, np.eye(len(transforms)), strict=True):
        yield np.column_stack([transform, np.tile(start, (len(transform), 1))]), 1.0


def _is_loud_above(spectra: CrossSpectra, top: float, channels: int) -> bool:
    """Return whether some tenth of what lies above the band is much louder than the band's own last part."""
    above = spectra.power[spectra.frequency > top, :channels]
    last = spectra.power[(spectra.frequency > _LAST_PART * top) & (spectra.frequency <= top), :channels]
    if len(above) < _FEWEST_IN_A_PART:
        return False
    parts = np.array_split(above, min(_PARTS_ABOVE, len(above) // _FEWEST_IN_A_PART))
    return bool((np.max([np.median(part, axis=0) for part in parts], axis=0) > _LOUDER * last.mean(axis=0)).any())


def _in_the_band(
    spectra: CrossSpectra, band: Sequence[float] | None, resolution: float, nyquist: float
) -> CrossSpectra:
    """Return the bins within the user's band, or else within the usual one. Refuse a band with too few."""
    low, high = 2 * np.pi * np.array(band) if band else (0.0, _FLAT * nyquist)
    low = max(low, (_FIRST_LINE - 0.5) * resolution)
    high = min(high, nyquist - resolution)
    is_inside = (spectra.frequency >= low) & (spectra.frequency <= high)
    if is_inside.sum() >= FEWEST_LINES:
        return spectra.where(is_inside)
    if not band:
        raise NoSpectrumError("the records are too short for a spectrum; give at least 100 samples in a row")
    raise NoSpectrumError(
        f"band=[{band[0]:g},{band[1]:g}] holds {is_inside.sum()} spectral lines, and {FEWEST_LINES} are needed; the "
        f"lines are {resolution / (2 * np.pi):.3g} apart and end at {nyquist / (2 * np.pi):.4g}, so widen or move it"
    )
