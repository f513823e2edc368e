"""A sheet's verdict: whether each wave has the frequency, and the random force the strength, that the model gives it.

No simulation is needed, and so no boundary condition. A wave's amplitude a is the field under a window, times
exp(i k·x). Its measured ω² is −⟨a_tt z⟩ / ⟨a z⟩, where z is the amplitude as foreseen before the noise of that step.
The model's ω² has the model's force in place of a_tt, so the window blurs both alike. The wavenumber is measured
in the same way, as k² = −⟨∇²a z⟩ / ⟨a z⟩.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.sheets.noise import SheetNoise, estimate_sheet_noise
from stochlag.estimation.sheets.patches import Patches
from stochlag.estimation.sheets.pilot import Pilot
from stochlag.estimation.sheets.rows import SheetRows
from stochlag.estimation.sheets.sums import SheetSums
from stochlag.estimation.sheets.terms import SheetForces
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.model import Model, Part, normalized
from stochlag.mechanics.number_words import percent
from stochlag.mechanics.variation import velocity
from stochlag.mechanics.verdict import Check, Grade
from stochlag.validation.checks import LIMITS, graded
from stochlag.validation.comparison import CHANCE

DIRECTIONS = {"along x": (1, 0), "along y": (0, 1), "along x = y": (1, 1), "along x = −y": (1, -1)}
_WAVES = 10  # in each direction
_MOST_STRETCHES, _ENOUGH_STEPS = 16, 1500  # of the data, that are looked at
_BLOCKS = 16  # of time, whose scatter gives the errors
_VAGUE = 0.1  # a frequency with a larger relative error is not measured
_GOOD, _POOR = LIMITS["frequency"].good, LIMITS["frequency"].fair  # as for particles
_GOOD_VOLATILITY = 0.15
_SMOOTH = 0.5  # a correlation of the residuals, above which most of them could have been foreseen


@dataclass(frozen=True, eq=False)
class Dispersion:
    """Each array is over (direction, wave). The frequencies are angular, and NaN where the data do not tell them."""

    wavenumbers: np.ndarray
    measured: np.ndarray
    errors: np.ndarray
    modelled: np.ndarray
    noise: SheetNoise  # that the model's force leaves, for a unit mass
    force: float  # the σ² that would alone give the accelerations

    @classmethod
    def of(cls, model: Model, recording: Recording) -> Self:
        """Measure the waves in the first frames of a recording, and put the model's force beside them."""
        (name,), pilot = model.coordinates, Pilot.of(recording)
        kinetic = Part.LAGRANGIAN, velocity(name) ** 2
        terms = [term for term in normalized(model).terms if term.part != Part.VARIANCE]
        terms = [term for term in terms if (term.part, term.expression) != kinetic]
        *_, u_xx, _, u_yy = PLANE.slopes(name, 2)
        forces = SheetForces.of(name, [*((term.part, term.expression) for term in terms), (Part.FORCING, u_xx + u_yy)])
        pulls, laplacian = forces.shares[:, :-1] @ [term.coefficient for term in terms], forces.shares[:, -1]
        averaging = replace(pilot.averaging, forces=forces)
        waves = _waves(averaging.patches)

        amplitudes, sums = [], []
        stretches = (averaging.rows(batch, run) for batch in recording.batches() for run in range(len(batch)))
        for rows in islice(stretches, _MOST_STRETCHES):
            signals = _signals(rows, pulls, laplacian)
            amplitudes.append(signals @ waves.real + 1j * (signals @ waves.imag))
            sums.append(SheetSums.of_rows(rows))
            if sum(part.shape[1] for part in amplitudes) >= _ENOUGH_STEPS:
                break
        frequencies = _frequencies(*np.concatenate(amplitudes, axis=1))
        wavenumbers, measured, errors, modelled = frequencies.reshape(-1, len(DIRECTIONS), _WAVES)
        total = sum(sums[1:], start=sums[0])
        force = total.sides[0, 0, 0] / total.counts[0] * averaging.step
        return cls(wavenumbers, measured, errors, modelled, estimate_sheet_noise(averaging, total, pulls), float(force))

    def checks(self, model: Model) -> Iterator[Check]:
        """Yield the check of the dispersion, one of the residuals if they are smooth, and that of the volatility."""
        if not np.isfinite(self.measured).any():
            yield Check("dispersion", Grade.POOR, "no wave in the data has a clear frequency")
            return
        yield self._check_the_frequencies()
        correlation, unexplained = abs(self.noise.stray_correlation), self.noise.variance / self.force
        if correlation > _SMOOTH and unexplained > _POOR**2:
            finding = f"what it leaves unexplained is no white noise, but has a correlation of {correlation:.2f}"
            yield Check("residuals", Grade.POOR, finding)
        yield self._check_the_volatility(model)

    def _check_the_frequencies(self) -> Check:
        """Return the check of the direction whose frequencies lie furthest off, beyond chance."""
        shifts, errors = self.modelled / self.measured - 1, self.errors / self.measured
        excesses = (np.abs(shifts) - CHANCE * errors).clip(0)
        weights = 1 / (errors**2 + _GOOD**2)
        squares = np.ma.average(np.ma.masked_invalid(excesses**2), axis=1, weights=np.nan_to_num(weights))
        misfit = float(np.sqrt(squares.max()))
        grade = graded(misfit, _GOOD, _POOR)
        finding = f"it gives the frequencies of {np.isfinite(self.measured).sum()} waves"
        if grade != Grade.GOOD:
            worst = np.unravel_index(np.nanargmax(excesses), excesses.shape)
            finding = (
                f"its waves {list(DIRECTIONS)[worst[0]]} are {percent(abs(shifts[worst]))} too "
                f"{'fast' if shifts[worst] > 0 else 'slow'} at the wavenumber {self.wavenumbers[worst]:.3g}"
            )
        return Check("dispersion", grade, finding, misfit, _GOOD)

    def _check_the_volatility(self, model: Model) -> Check:
        """Return the check of the model's σ against the noise that its force leaves in these data."""
        (stated,) = map(float, normalized(model).variance.values())
        allowed = CHANCE * self.noise.variance_error + _GOOD**2 * self.force
        excess = max(abs(self.noise.variance - stated) - allowed, 0.0)
        misfit = float(excess and excess / (2 * max(self.noise.variance, stated)))  # δσ / σ = δσ² / 2σ²
        if misfit <= _GOOD_VOLATILITY:
            return Check("volatility", Grade.GOOD, "it gives the random force's strength", misfit, _GOOD_VOLATILITY)
        finding = f"its random force is too {'weak' if stated < self.noise.variance else 'strong'} for these data"
        return Check("volatility", Grade.FAIR, finding, misfit, _GOOD_VOLATILITY)


def _waves(patches: Patches) -> np.ndarray:
    """Return each wave's weights over (patch, wave). The shortest spans 2.5 patches."""
    # The window is the square of a membrane's sag under an even load: −∇²w = 1. That is smooth on a body of any shape.
    are_neighbours = _distances(np.argwhere(patches.fits)) == 1
    window = np.linalg.solve(4 * np.eye(len(patches)) - are_neighbours, np.ones(len(patches))) ** 2
    spacings = np.array([np.diff(np.unique(axis)).min(initial=np.inf) for axis in patches.centres])
    directions = np.array([np.divide(way, np.hypot(*way)) for way in DIRECTIONS.values()])
    with np.errstate(divide="ignore"):
        highest = np.min(np.where(directions, 2 * np.pi / 2.5 / spacings / np.abs(directions), np.inf), axis=1)
    wavenumbers = np.outer(highest, np.arange(1, _WAVES + 1) / _WAVES)
    phases = wavenumbers[..., None] * (directions @ patches.centres)[:, None]
    waves = (window * np.exp(1j * phases)).reshape(-1, len(patches)).T
    # The long waves are by far the largest, and would drown the others. So the weights are divided by the covariance
    # of a smooth random field (Capon, 1969), which is here Matérn's, with the body's own size as its range.
    distances = _distances(patches.centres.T)
    distances /= distances.max()
    deaf_to_long_waves = np.linalg.solve((1 + distances) * np.exp(-distances), waves)
    return np.linalg.solve(patches.whitening, deaf_to_long_waves)


def _signals(rows: SheetRows, pulls: np.ndarray, laplacian: np.ndarray) -> np.ndarray:
    """Return the acceleration, the force, ∇²u and u; and from before the noise, u and its change."""
    acceleration, shapes = rows.sides[..., 0], rows.sides[..., 1:]
    force, curvature = np.moveaxis(shapes @ np.column_stack([pulls, laplacian]), 2, 0)
    earlier, change = rows.instruments[..., 0], rows.instruments[..., len(pulls)]
    return np.array([acceleration, force, curvature, shapes[..., 0], earlier, change])[:, rows.is_whole]


def _frequencies(*signals: np.ndarray) -> np.ndarray:
    """Return each wave's wavenumber, its frequency with its error, and the model's. Signals are over (time, wave)."""
    acceleration, force, curvature, amplitude, *earlier = (values - values.mean(axis=0) for values in signals)
    basis = np.linalg.qr(np.transpose(earlier))[0]  # over (wave, time, 2)
    foreseen = np.einsum("wtk,wk->tw", basis, np.einsum("wtk,tw->wk", basis.conj(), amplitude))

    def shares(signal: np.ndarray) -> np.ndarray:
        """Each time's share of −⟨signal z⟩ / ⟨a z⟩."""
        return -(signal * foreseen.conj()).real / np.sum(amplitude * foreseen.conj(), axis=0).real

    wavenumbers, measured, modelled = np.sqrt([shares(s).sum(axis=0).clip(0) for s in (curvature, acceleration, force)])
    # The errors are from the scatter between blocks, once the force has been scaled to fit.
    scale = np.divide(measured, modelled, out=np.zeros(len(measured)), where=modelled > 0) ** 2
    blocks = np.array([block.sum(axis=0) for block in np.array_split(shares(acceleration - scale * force), _BLOCKS)])
    errors = np.sqrt(_BLOCKS) * blocks.std(axis=0, ddof=1) / (2 * measured)
    return np.array([wavenumbers, np.where(errors < _VAGUE * measured, measured, np.nan), errors, modelled])


def _distances(points: np.ndarray) -> np.ndarray:
    """Return the distances between all pairs of some points, which are over (point, axis)."""
    from scipy.spatial.distance import cdist  # every command would wait for its import

    return np.asarray(cdist(points, points))
