"""The warnings of a sheet's fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochlag.estimation.selection.subsets import Regression
from stochlag.estimation.sheets.fit import RESOLUTION, SheetFit
from stochlag.estimation.sheets.noise import SheetNoise
from stochlag.estimation.sheets.pilot import LARGEST_TURN, Pilot
from stochlag.estimation.sheets.rows import Averaging
from stochlag.estimation.sheets.sums import SheetSums
from stochlag.estimation.sheets.terms import SheetForces
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Caution

_SIGNIFICANT = 5.0  # standard errors
_NEGLIGIBLE = 0.005  # of the acceleration: smaller residuals may be the errors of the means alone
_CORRELATION = 0.05  # of the residuals, which would shift a shaken sheet's friction by a tenth
_UNEVEN_FORCE = 0.02
_UNEVEN_NOISE = 0.2  # of the variance
_REGIONS = 3  # along each axis


def doubts(
    pilot: Pilot, averaging: Averaging, sums: SheetSums, with_tests: SheetSums, fit: SheetFit, noise: SheetNoise
) -> Iterator[Caution]:
    """Yield the reasons to doubt a fit. `with_tests` are its `sums` with a film's rough frictions added."""
    pulls = fit.pulls
    if fit.tie:
        chosen, rival = (text_of(term.expression) for term in fit.tie)
        yield Caution(
            "too_few_waves",
            f"The motion has so few wavelengths that {rival} fits as well as {chosen}, to three standard errors, so "
            "the law may be of the wrong kind. Excite more modes, as by a tap off the centre.",
        )
    elif pilot.turn > LARGEST_TURN:  # it is known only if the law is
        yield Caution(
            "coarse_sampling",
            f"Even the longest waves that the grid shows turn by {pilot.turn:.2g} radians in a step, so terms may be "
            "false. Record more frames a second, with less noise.",
        )
    of_the_friction = [] if averaging.has_velocities else list(_check_the_friction(with_tests, averaging.forces))
    yield from of_the_friction
    variance = sums.residual_autocovariance(pulls)[0]
    if variance < _NEGLIGIBLE**2 * sums.sides[0, 0, 0] / sums.counts[0]:
        return
    if abs(noise.stray_correlation) > _CORRELATION + _SIGNIFICANT / np.sqrt(sums.counts[0]):
        yield Caution(
            "residuals_not_white",
            f"The residuals have a correlation of {noise.stray_correlation:.2f} in time, so the friction and the "
            "volatility may be far off. Look for a drive, a filter, or a shape at rest that was not subtracted.",
        )
    yield from _check_the_regions(averaging, sums, pulls)
    if not of_the_friction:  # a wrong friction makes the residuals grow with the motion too
        yield from _check_the_noises_strength(pilot, averaging, pulls)


def _check_the_friction(sums: SheetSums, forces: SheetForces) -> Iterator[Caution]:
    """Warn if a film's friction is not viscous.

    `sums` hold the shapes of the `forces`, and after them the rough frictions. The warning comes if one of those
    explains a part of the acceleration that all the shapes of the forces together do not.
    """
    moments, count = sums.weighted_moments(), len(forces.shapes)
    regression = Regression(moments[:, 1:], moments[:, 0])
    viscous = regression.moves(regression.independent(range(count)))
    gain = viscous.misfit - viscous.added[count:].min()
    if gain > _SIGNIFICANT**2 + RESOLUTION**2 * np.sum(moments[:, 0] ** 2):
        yield Caution(
            "residuals_depend_on_state",
            f"The friction differs from a viscous one by {np.sqrt(gain):.0f} standard errors, so the model holds only "
            f"for motions of this size. Record a clean {forces.name}_t too, so that other frictions can be fitted.",
        )


def _check_the_regions(averaging: Averaging, sums: SheetSums, pulls: np.ndarray) -> Iterator[Caution]:
    """Warn if the force is not the same all over the body.

    Each region gets a factor of its own on the model's force, which is fitted with the earlier force as the instrument.
    """
    centres = averaging.patches.centres
    thirds = [np.digitize(axis, np.linspace(axis.min(), axis.max(), _REGIONS + 1)[1:-1]) for axis in centres]
    region = _REGIONS * thirds[0] + thirds[1]
    instrument = np.r_[pulls, np.zeros(len(pulls))]
    moments = pulls @ sums.by_patch
    misses, forces = moments @ np.r_[1, -pulls], moments[:, 1:] @ pulls
    # Var(Σ z r) = Σₗ γₗ Σₜ zₜ zₜ₊ₗ, over lags of both signs. A region has its share of that, as of the force.
    lagged = sums.residual_autocovariance(pulls) * (sums.instruments @ instrument @ instrument)
    variance_a_force = abs(2 * lagged.sum() - lagged[0]) / abs(forces.sum())
    excesses = {}
    for number in np.unique(region):
        force = forces[region == number].sum()
        excess = misses[region == number].sum() / force
        if abs(excess) > _UNEVEN_FORCE + _SIGNIFICANT * np.sqrt(variance_a_force / abs(force)):
            excesses[number] = excess
    if excesses:
        worst = max(excesses, key=lambda number: abs(excesses[number]))
        x, y = centres[:, region == worst].mean(axis=1)
        yield Caution(
            "varies_along_length",
            f"Near x = {x:.3g}, y = {y:.3g} the force differs from the model's by {100 * excesses[worst]:+.0f} %, so "
            "the sheet is not uniform. Fit each part alone, with the other cells set to NaN.",
        )


def _check_the_noises_strength(pilot: Pilot, averaging: Averaging, pulls: np.ndarray) -> Iterator[Caution]:
    """Warn if the residuals after the larger half of the displacements differ in size from those after the rest."""
    force = averaging.forces.summed(pulls)
    rows = replace(averaging, forces=force).rows(pilot.first, 0)
    residuals = rows.sides @ np.r_[1, -force.shares[:, 0]]
    squares = residuals[rows.is_whole] ** 2
    displacements = rows.instruments[rows.is_whole, :, 0]
    sizes = np.abs(displacements - displacements.mean(axis=0))
    is_large = sizes > np.median(sizes)
    ratio = squares[is_large].mean() / squares[~is_large].mean()
    if abs(np.log(ratio)) > _UNEVEN_NOISE + _SIGNIFICANT * 4 / np.sqrt(squares.size):
        yield Caution(
            "residuals_depend_on_state",
            f"The residuals' variance is {ratio:.2g} times as large where the sheet is far from rest, so a term is "
            "missing, or the volatility is not constant. Offer the term in library.extra, or record smaller motions.",
        )
