"""What some blocks would gain, foretold from the spectrum of the innovations in milliseconds.

Most blocks are linear filters or add a noise. So, with the mechanics linearized, the readings have the spectrum

    S(ω) = Σ over the aliases of ω [ g(ω) G Σ Gᴴ + the disturbances' densities ] + the sensors' noise.

G leads from the forces through the mechanics and the sensors' filters, Σ is the forces' covariance and g their colour.
The present fit has such a spectrum S₀ = W Wᴴ, where W turns its innovations back into readings. If they have the
measured spectrum I, then R = W I Wᴴ is what the readings would show without their nonlinear and driven parts. Any
other blocks are fitted to R by Whittle's likelihood,

    misfit = 2 Σ n (ln det S + tr S⁻¹ R),    over bins of n spectral lines.

The result only ranks the moves and gives their starts. The filter's own likelihood decides.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochlag import work
from stochlag.estimation.fitting import correlation_matrix
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.library.candidates import sensor_of
from stochlag.measurement.kind import BlockKind, DisturbanceKind, FilterKind, ForceKind
from stochlag.numerics import TINY, adjoint
from stochlag.signal.fourier.spectra import fast_length

_MOST_READINGS = 2**17
_ALIASES = np.arange(-2, 3)  # the rest are nearly white, and pass for the sensor's noise
_COMMON_FACTORS = 4  # that every fit has: on the forces' and the sensors' variances, the stiffness and the friction
_LAGS = 12  # of the filter that whitens S₀
_BIN_WIDTH = 0.3  # of the distance from the nearest pole, or from zero
_LEAST_DAMPING = 1e-3  # ratio. It keeps S₀ finite where the fit has no friction
_FIRST_DAMPING = 0.02  # ratio, from which a friction that is free starts at least
_QUIET_SENSOR = 0.01  # of an innovation's variance: a sensor that the fit lacks starts from this
_TONE = 12.0  # times a bin's median. A spectral line above this is a tone
_MOST_STEPS, _LEAST_GAIN = 25, 0.3  # of Fisher's scoring; the second in χ²
_NUDGE = 1e-4  # of a logarithm
_WORK_A_CALL, _WORK_AN_ENTRY = 1500, 0.25  # filter steps: for evaluating some spectra, and for each of their entries


class Effect(NamedTuple):
    """A kind of block, with its values on each channel."""

    kind: BlockKind
    values: np.ndarray  # over (value, channel)
    channels: np.ndarray  # whether each has it
    is_known: bool = False  # whether the user has given its first value


class Prediction(NamedTuple):
    """Some effects as they fit the spectrum best, and the changes in the rest that go with them."""

    misfit: float
    effects: list[Effect]
    force: float  # the factor on the forces' variances
    sensors: np.ndarray  # the variance of each channel's readings
    stiffness: np.ndarray  # of each mode, and its friction, for a unit mass
    friction: np.ndarray


class LinearSpectrum:
    """The spectrum R of a hypothesis, and the fit of other effects to it. `present` are the hypothesis' own."""

    def __init__(self, hypothesis: Hypothesis, present: Sequence[Effect]) -> None:
        view, values = hypothesis.view, hypothesis.fit.values
        output = hypothesis.likelihood.output(values)
        self.step = view.step
        self._linearize(hypothesis)

        z = hypothesis.tests.without_the_tone()[output.counted.any(axis=1)][:_MOST_READINGS]
        self.omega, self.count, innovations = self._binned(z)
        self._aliases = np.abs(self.omega + 2 * np.pi / self.step * _ALIASES[:, None])[..., None]
        orders = np.array([channel.order for channel in view.channels])
        # A mean over a step passes sinc(ω Δ / 2). An exposure is an effect, and so is not counted here.
        are_exposed = np.array([bool(view.value("exposure", channel.name, "time")) for channel in view.channels])
        are_means = np.array([bool(window) for window in view.windows.values()]) & ~are_exposed
        self._reading = (1j * self._aliases) ** orders * np.sinc(are_means * self._aliases * self.step / (2 * np.pi))

        # R = W I Wᴴ, where S₀ = W Wᴴ has the sensors' variances as they were fitted.
        samples = np.array([window.samples if window else 1.0 for window in view.windows.values()])
        self._sensors = np.array([values.get(sensor_of(channel.name), 0.0) for channel in view.channels]) / samples
        unchanged = np.zeros((1, _COMMON_FACTORS + sum(len(effect.values) for effect in present)))
        colouring = self._colouring(self._spectra(unchanged, present)[0])
        self.measured = colouring @ innovations @ adjoint(colouring)

        # No factor could raise a variance of zero, so other fits start from a small one.
        quiet = _QUIET_SENSOR * np.square([scales.surprise for scales in hypothesis.scales])
        self._sensors = np.maximum(self._sensors, quiet)

        # A decay or a measured force tells the mechanics far better than the random motion does. Then they stay.
        variances = np.einsum("k,kcc->c", self.count, self.measured).real / (self.count.sum() * self.step)
        is_mostly_random = np.all(2 * variances > np.square([scales.spread for scales in hypothesis.scales]))
        self.are_mechanics_free = bool(is_mostly_random) and not view.survey.inputs

    def fitted(self, effects: Sequence[Effect]) -> Prediction:
        """Fit these effects, the noises and perhaps the mechanics, by Fisher's scoring in their logarithms."""
        is_free = [True, True, self.are_mechanics_free, self.are_mechanics_free]
        is_free += [k > 0 or not effect.is_known for effect in effects for k in range(len(effect.values))]
        nudges = np.vstack([np.zeros(len(is_free)), _NUDGE * np.eye(len(is_free))[is_free]])
        logarithms = self._first_logarithms(effects, len(is_free))
        damping = 1.0  # Levenberg's λ
        spectra = self._spectra(logarithms + nudges, effects)
        misfit = self._misfit(spectra[0])
        for _ in range(_MOST_STEPS if np.isfinite(misfit) else 0):
            score, information = self._score_and_information(spectra)
            step = np.linalg.solve(information + damping * np.eye(len(score)), score)
            if step @ score < _LEAST_GAIN:
                break
            trial = logarithms + step / max(np.abs(step).max(), 1.0) @ nudges[1:] / _NUDGE
            trial_spectra = self._spectra(trial + nudges, effects)
            if (lower := self._misfit(trial_spectra[0])) < misfit:
                logarithms, spectra, misfit, damping = trial, trial_spectra, lower, damping / 3
            else:
                damping = 10 * damping + abs(score).max()
        return self._prediction(misfit, np.exp(logarithms), effects)

    def _score_and_information(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return them for the spectrum S in the first row. In each further row, one logarithm is nudged."""
        # score = Σ n tr(S⁻¹ ∂S (S⁻¹ R − 1)),    information = Σ n tr(S⁻¹ ∂S S⁻¹ ∂S)
        inverse = np.linalg.inv(spectra[0])
        slopes = inverse @ (spectra[1:] - spectra[0]) / _NUDGE
        surplus = inverse @ self.measured - np.eye(len(self._sensors))
        score = np.einsum("k,akij,kji->a", self.count, slopes, surplus).real
        weighted = (self.count[:, None, None] * slopes).reshape(len(slopes), -1)
        return score, (weighted @ slopes.swapaxes(2, 3).reshape(len(slopes), -1).T).real

    def _linearize(self, hypothesis: Hypothesis) -> None:
        """Take the modes of the mean Jacobian, each with the friction and the forces that fall to it."""
        operator, values = hypothesis.problem.operator, hypothesis.fit.values
        names = operator.survey.coordinates
        stiffness, friction = np.split(-operator.jacobians(values).mean(axis=0)[len(names) :], 2, axis=1)
        squares, shapes = np.linalg.eig(stiffness)
        inverse = np.linalg.pinv(shapes)
        self._stiffness = squares.real
        self._rates = np.sqrt(np.abs(squares)) + 1e-3 * operator.survey.highest_frequency
        self._friction = np.abs(np.diag(inverse @ friction @ shapes)).clip(2 * _LEAST_DAMPING * self._rates)
        self._shapes = shapes[[names.index(channel.coordinate) for channel in hypothesis.view.channels]]

        variances = list(map(hypothesis.mean_variance, names))
        covariance = correlation_matrix(operator, values) * np.sqrt(np.outer(variances, variances))
        self._forces = inverse @ covariance @ adjoint(inverse)

    def _binned(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each bin's ω, its number of lines, and the spectrum I of the innovations in it."""
        length = fast_length(len(z))
        transforms = np.fft.rfft(z, length, axis=0)[1:-1] / np.sqrt(len(z))
        omega = 2 * np.pi * np.fft.rfftfreq(length, self.step)[1:-1]

        # Bins are narrow near a pole and near zero, where the spectrum changes quickly.
        distance = np.hypot(omega[:, None] - self._rates, np.maximum(self._friction, _FIRST_DAMPING * self._rates))
        widths = np.minimum(_BIN_WIDTH * np.minimum(distance.min(axis=1), omega), omega[-1] / (3 * _LAGS))
        firsts = np.flatnonzero(np.diff(np.floor(np.cumsum(omega[0] / widths)), prepend=-1))
        lines = np.diff(firsts, append=len(omega))

        # A tone has moves of its own, so its line is cut down.
        for inside in np.split(transforms, firsts[1:]):
            power = np.abs(inside) ** 2
            inside /= np.sqrt((power / (_TONE * np.median(power, axis=0) + TINY)).clip(1))
        products = np.add.reduceat(transforms[:, :, None] * transforms[:, None, :].conj(), firsts)
        return np.add.reduceat(omega, firsts) / lines, lines * len(z) / length, products / lines[:, None, None]

    def _colouring(self, spectra: np.ndarray) -> np.ndarray:
        """Return W, the causal factor of S₀ = W Wᴴ.

        Any factor, such as Cholesky's C, differs from it by a rotation. The last rows of the inverse of Cholesky's
        factor of the readings' covariance in time are a filter A(ω) ≈ W⁻¹ (Bauer, 1955), so A C is that rotation.
        """
        factor, channels, lags = np.linalg.cholesky(spectra), spectra.shape[1], np.arange(_LAGS)
        turns = np.exp(1j * np.outer(self.omega * self.step, lags))
        covariance = np.einsum("k,ki,kj,kab->iajb", self.count, turns, turns.conj(), spectra, optimize=True).real
        covariance = covariance.reshape(_LAGS * channels, -1)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance + 1e-13 * np.diag(covariance.diagonal())))[-channels:]
        response = np.einsum("ajb,kj->kab", whitening.reshape(channels, _LAGS, channels), turns)
        left, _, right = np.linalg.svd(response @ factor)
        return factor @ adjoint(left @ right)

    def _first_logarithms(self, effects: Sequence[Effect], size: int) -> np.ndarray:
        """Return a start at which the filters leave the motion as strong as it is now, and there is some friction."""
        logarithms = np.zeros(size)
        for kind, values, *_ in effects:
            if isinstance(kind, ForceKind | FilterKind):
                logarithms[0] -= np.log(np.mean(kind.gain(self._rates[:, None], *values)))
        if self.are_mechanics_free:
            logarithms[3] = max(np.log(2 * _FIRST_DAMPING * np.min(self._rates / self._friction)), 0.0)
        return logarithms

    def _spectra(self, logarithms: np.ndarray, effects: Sequence[Effect]) -> np.ndarray:
        """Return S over (row of `logarithms`, bin, channel, channel).

        A row holds the factors on the forces, the sensors, the stiffness and the friction, and then on each value.
        """
        omega, channels = self._aliases, range(len(self._sensors))
        work.spend(_WORK_A_CALL + _WORK_AN_ENTRY * len(logarithms) * omega.size * len(channels) ** 2)
        factors = iter(np.exp(logarithms).T[..., None, None, None])  # each over (row, alias, bin, channel)
        colour, sensors, stiffness, friction = (next(factors) for _ in range(_COMMON_FACTORS))
        reading, disturbances = self._reading, 0 * omega * sensors
        for kind, first_values, has_it, _ in effects:
            values = [next(factors) * value for value in first_values]
            if isinstance(kind, ForceKind):
                colour = colour * kind.gain(omega, *values)[..., :1]
            elif isinstance(kind, FilterKind):
                reading = reading * np.where(has_it, np.sqrt(kind.gain(omega, *values)), 1.0)
            elif isinstance(kind, DisturbanceKind):
                disturbances = disturbances + has_it * kind.density(omega, *values)

        receptance = np.sqrt(colour) / (stiffness * self._stiffness - omega**2 + 1j * omega * friction * self._friction)
        transfer = reading[..., None] * self._shapes * receptance[..., None, :]  # G
        aliased = np.einsum("...cm,...dm->...cd", transfer @ self._forces, transfer.conj())
        aliased[:, _ALIASES < 0] = aliased[:, _ALIASES < 0].conj()  # they lie at negative frequencies
        spectra = aliased.sum(axis=1)
        spectra[..., channels, channels] += disturbances.sum(axis=1) + sensors[:, 0] * self._sensors * self.step
        spectra[..., channels, channels] *= 1 + 1e-10  # so that one force for all still leaves S positive
        return spectra

    def _misfit(self, spectra: np.ndarray) -> float:
        """Return Whittle's misfit of a spectrum S to the measured R."""
        if not np.isfinite(spectra).all():
            return np.inf
        ratios = np.einsum("kii->k", np.linalg.solve(spectra, self.measured)).real
        return float(2 * self.count @ (np.linalg.slogdet(spectra).logabsdet + ratios))

    def _prediction(self, misfit: float, factors: np.ndarray, effects: Sequence[Effect]) -> Prediction:
        """Return the values that some fitted factors give the effects, the noises and the mechanics."""
        force, sensors, stiffness, friction = factors[:_COMMON_FACTORS]
        ends = np.cumsum([len(effect.values) for effect in effects], dtype=int)
        own = np.split(factors[_COMMON_FACTORS:], ends)
        moved = [effect._replace(values=effect.values * own[k][:, None]) for k, effect in enumerate(effects)]
        return Prediction(
            misfit, moved, force, sensors * self._sensors, stiffness * self._stiffness, friction * self._friction
        )
