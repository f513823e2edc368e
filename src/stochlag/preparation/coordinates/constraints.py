"""Columns that are one coordinate: those of a point that is held on a curve, or the axes of a device on one body."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp

from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.circle import Circle
from stochlag.mechanics.formula import symbol, unused_name
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.model import Caution, Model, Part
from stochlag.preparation.coordinates.axes import leading_axis
from stochlag.preparation.coordinates.tracks import FittedCircle, Track

_ON_A_CURVE = "on_a_curve"
_MOST_STAMPS = 100_000
_LOST = 8  # times the scatter: a point so far from the circle is an error of the tracker
_FAR = 0.03  # of the length: but a lens may move it by less than this
_WARPED = 0.002  # of the length: by so much may the points stray from the circle unremarked
_VAGUE = 0.1  # of the length: its error, from which the angle's scale is in doubt


@dataclass(frozen=True, eq=False)
class Constraint:
    """A recording in one coordinate, and what a model of it should say about that."""

    recording: Recording
    circle: Circle | None = None
    cautions: tuple[Caution, ...] = ()
    other_axes: tuple[str, ...] = ()  # the channels that were left out

    def upright(self, model: Model, columns: Recording) -> "Constraint | None":
        """Return the constraint with its angle counted from where the model hangs, or None if it is already.

        In the Lagrangian, a cos θ + b sin θ is a multiple of cos(θ − θ₀), where tan θ₀ = b/a.
        """
        if not self.circle:
            return None
        angle = symbol(self.circle.angle)
        a, b = (float(model.lagrangian.coeff(shape).as_coeff_Add()[0]) for shape in (sp.cos(angle), sp.sin(angle)))
        if b == 0 and a >= 0:
            return None
        circle = self.circle.turned(float(np.arctan2(b, a)))
        return replace(self, recording=in_its_angle(columns, circle), circle=circle)

    def noted_in(self, model: Model) -> Model:
        """Return the model with the circle, the axes that were left out, and the warnings about them."""
        model = _with_error_of_length(model, self.circle) if self.circle else model
        details = {**model.details, "other_axes": list(self.other_axes)} if self.other_axes else model.details
        return replace(model, circle=self.circle, warnings=(*self.cautions, *model.warnings), details=details)


def constraint_of(recording: Recording) -> Constraint | None:
    """Return the recording in one coordinate, if its axes follow each other, or two positions lie on a bent curve."""
    if leader := leading_axis(recording):
        return _on_one_axis(recording, leader)
    columns = recording.coordinates
    if len(columns) != 2 or not set(columns) <= set(recording.channels) or recording.angles:
        return None
    if recording.units.get(columns[0]) != recording.units.get(columns[1]):
        return None
    batches = [batch.part(during=slice(_MOST_STAMPS)) for batch in recording.sample(_MOST_STAMPS, 1).batches()]
    records = [batch.signals[columns[0]] + 1j * batch.signals[columns[1]] for batch in batches]
    track = Track.of(records)
    if fitted := track.circle():
        circle = _hanging_circle(fitted, records, recording)
        return Constraint(in_its_angle(recording, circle), circle, tuple(_cautions(circle, fitted)))
    if track.is_on_an_arc():
        return _in_one_column(recording, track)
    return None


def in_the_coordinates_of(model: Model, recording: Recording) -> Recording:
    """Return data of a tracked point or of a device's axes as their model takes them. Others stay as they are."""
    if (others := model.details.get("other_axes")) and set(others) < set(recording.channels):
        return _on_one_axis(recording, next(name for name in recording.channels if name not in others)).recording
    is_constrained = model.circle or any(caution.code == _ON_A_CURVE for caution in model.warnings)
    if is_constrained and set(model.coordinates) < set(recording.coordinates):
        return _with_one_coordinate(recording, model.coordinates[0])
    if model.circle and set(model.circle.columns) == set(recording.coordinates) <= set(recording.channels):
        return in_its_angle(recording, model.circle)
    return recording


def in_its_angle(recording: Recording, circle: Circle) -> Recording:
    """Return the recording with the angle on the circle in place of the two columns."""
    (x, y), angle = circle.columns, circle.angle
    has_rate = {f"{x}_t", f"{y}_t"} <= set(recording.channels)
    units = {name: unit for name, unit in recording.units.items() if name in ("time", *recording.given)}
    return recording.through(
        partial(_with_angle, circle, recording.given, has_rate),
        coordinates=(angle,),
        channels=(angle, f"{angle}_t") if has_rate else (angle,),
        angles=(angle,),
        units=units | {angle: "rad"},
        notes=(*recording.notes, f"{x} and {y} lie on a circle, so the coordinate is the angle on it, {angle}"),
    )


def _with_angle(circle: Circle, given: tuple[str, ...], has_rate: bool, batch: Batch) -> Batch:
    """Return a batch of the angle, and of its rate if it `has_rate`. Points far off the circle become NaN."""
    x, y = (batch.signals[name] for name in circle.columns)
    z = circle.from_pivot(x, y)
    is_lost = np.abs(np.abs(z) - circle.length) > max(_LOST * circle.scatter, _FAR * circle.length)
    signals = {circle.angle: np.where(is_lost, np.nan, np.angle(z))}
    if has_rate:
        signals[f"{circle.angle}_t"] = circle.rate(x, y, *(batch.signals[f"{name}_t"] for name in circle.columns))
    return Batch(batch.first, batch.time, signals | {name: batch.signals[name] for name in given})


def _hanging_circle(fitted: FittedCircle, records: list[np.ndarray], recording: Recording) -> Circle:
    """Return the circle with its angle counted from the direction in which the point hangs.

    Under a window w that fades in and out, a pendulum's equation gives ∫ w sin(angle) dt ≈ 0. So that direction is
    nearly the one of ∫ w exp(i angle) dt. A fit then shows what is left of the error.
    """
    direction, by_speed = 0j, 0j
    for record in records:
        outwards = np.nan_to_num((record - fitted.centre) / np.abs(record - fitted.centre))
        direction += np.sum(outwards * np.hanning(outwards.shape[1]) ** 2)
        by_speed += np.nansum(np.abs(np.diff(record)) ** 2 * outwards[:, 1:])
    if (direction * by_speed.conjugate()).real < 0:  # it lingers near the top, but is the fastest at the bottom
        direction = -direction

    down = 1 if direction.imag >= 0 else -1
    x_error, y_error, length_error = np.sqrt(np.diag(fitted.covariance)).tolist()
    return Circle(
        columns=(recording.coordinates[0], recording.coordinates[1]),
        angle=unused_name("theta", (*recording.coordinates, *recording.given)),
        pivot=(fitted.centre.real, fitted.centre.imag),
        length=fitted.radius,
        tilt=float(np.arctan2(direction.real, down * direction.imag)),
        down=down,
        pivot_error=(x_error, y_error),
        length_error=length_error,
        scatter=fitted.scatter,
        unit=recording.units.get(recording.coordinates[0], ""),
    )


def _cautions(circle: Circle, fitted: FittedCircle) -> Iterator[Caution]:
    """Yield the warnings about a circle whose radius is vague, or from which the points stray."""
    if (share := circle.length_error / circle.length) > _VAGUE:
        yield Caution(
            "vague_length",
            f"The arc is so short that its radius, and with it the size of {circle.angle}, is known only to "
            f"{share:.0%}. The frequency and the viscous friction do not depend on that, but all other terms do. "
            "Record a wider swing.",
        )
    if fitted.warp > max(_WARPED * circle.length, circle.scatter / 2):
        yield Caution(
            "warped_circle",
            f"The points stray from the circle by {fitted.warp:.2g}, in a way that depends on the angle. So the angle "
            "is distorted, and nonlinear terms may only describe that. Film square on to the plane of the motion.",
        )


def _with_error_of_length(model: Model, circle: Circle) -> Model:
    """Return the model with the error of the circle's radius added to those of its terms.

    The angle goes as 1/length. So its variance goes as 1/length², and an input's gain as 1/length.
    """
    powers = {Part.VARIANCE: 2, Part.FORCING: 1}
    changes = [powers.get(Part(term.part), 0) * term.coefficient for term in model.terms] + [0] * len(model.parameters)
    shares = np.array(changes) * circle.length_error / circle.length
    terms = (
        replace(term, std_error=float(np.hypot(term.std_error, share)))
        for term, share in zip(model.terms, shares, strict=False)
    )
    return replace(model, terms=tuple(terms), covariance=(model.covariance + np.outer(shares, shares)).tolist())


def _in_one_column(recording: Recording, track: Track) -> Constraint:
    """Keep the column that moves more, of two that lie on a curve which is no circle."""
    first, second = recording.coordinates
    kept, other = (first, second) if abs(track.main_axis.real) > abs(track.main_axis.imag) else (second, first)
    message = (
        f"{first} and {second} lie on a curve that is no circle, so they are one coordinate. The model is given in "
        f"{kept} alone, and its mass may vary with {kept}. For a constant mass, give the distance along the curve."
    )
    note = f"{other} follows from {kept}, and is left out"
    alone = replace(_with_one_coordinate(recording, kept), notes=(*recording.notes, note))
    return Constraint(alone, cautions=(Caution(_ON_A_CURVE, message),))


def _on_one_axis(recording: Recording, leader: str) -> Constraint:
    """Keep the `leader` alone, of a device's axes."""
    others = tuple(name for name in recording.channels if name != leader)
    note = f"left out: {', '.join(others)}, which only follow {leader} or hold noise, as axes on one moving body do"
    alone = _with_one_coordinate(recording, Channel.named(leader, recording.coordinates).coordinate, without=others)
    return Constraint(replace(alone, notes=(*recording.notes, note)), other_axes=others)


def _with_one_coordinate(recording: Recording, coordinate: str, without: tuple[str, ...] = ()) -> Recording:
    names = (channel.name for channel in Channel.all_of([coordinate]))
    channels = tuple(name for name in names if name in recording.channels and name not in without)
    return recording.through(
        partial(_with_signals, channels + recording.given), coordinates=(coordinate,), channels=channels
    )


def _with_signals(names: tuple[str, ...], batch: Batch) -> Batch:
    return replace(batch, signals={name: batch.signals[name] for name in names})
