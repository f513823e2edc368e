"""Columns that were saved beside the motion, and are no part of it: a temperature, a confidence, a vector's length."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from stochlag.data.readers.headers.header import Header, label_of
from stochlag.data.readers.headers.quantities import is_a_force, order_of
from stochlag.data.readers.units import factor, is_mechanical
from stochlag.errors import UnclearRoleError
from stochlag.mechanics.instruments import QUANTITIES
from stochlag.numerics import TINY

CONSTANT = "constant"
_KINDS = {
    "a temperature": "temp temperature temperatur température temperatura",
    "a tracker's confidence": "likelihood confidence conf probability prob quality score visibility",
    "part of a spectrum": "fft dft spectrum spektrum psd frequency freq frequenz",
    "a state of the instrument": "battery batt vbat rssi humidity status flag flags checksum crc",
    "the look of a tracked spot": "ecc eccentricity area intensity brightness snr contrast",
}
_TEMPERATURES = re.compile(r"(°|deg ?)[CF]|K|celsius|fahrenheit|kelvin", re.IGNORECASE)
_COORDINATE = re.compile(r"([xyzqru]|theta|phi|psi|θ|φ|ψ|angle|pos|position|disp|displacement)\d*")
_LENGTH = re.compile(r"abs|magn|norm|tot|result|betrag|module|vector", re.IGNORECASE)
_NEIGHBOURS = 6  # columns on either side of a vector's length, among which its axes are sought
_FEWEST_SAMPLES = 200  # for a spectrum that can tell
_FEWEST_STEPS, _FEWEST_TURNS = 100, 4
_PROMINENT = 3.0  # standard errors, by which a peak stands above the valleys on both sides


def bystanders(
    headers: Sequence[Header], columns: Sequence[int], sample: Callable[[int], np.ndarray]
) -> dict[int, str]:
    """Return the columns whose headers or values show that they are no motion, each with its reason.

    If that would leave no column, none is returned.
    """
    reasons = {
        column: reason for column in columns if (reason := _reason_to_leave_out(headers[column], sample(column)))
    }
    others = list(columns)
    for column in reversed(columns):
        place = others.index(column)
        near = others[max(place - _NEIGHBOURS, 0) : place] + others[place + 1 : place + 1 + _NEIGHBOURS]
        if column not in reasons and _is_a_length(headers[column], sample(column), list(map(sample, near))):
            reasons[column] = "the length of a vector"
            others.remove(column)
    return reasons if len(reasons) < len(columns) else {}


def check_all_move(
    headers: Sequence[Header], lone: Sequence[int], others: Sequence[int], sample: Callable[[int], np.ndarray]
) -> None:
    """Refuse a column that is a force, or that does not oscillate while others do, unless its header names a motion.

    The columns would become coordinates. Those that are `lone` have no velocity, and only they are suspected.
    """
    columns = [*lone, *others]
    suspects = [column for column in lone if not is_named_as_a_motion(headers[column])]
    if not suspects or len(columns) == 1:
        return
    forces = [column for column in suspects if is_a_force(headers[column])]
    if 0 < len(forces) < len(columns):
        raise UnclearRoleError(
            f"column {label_of(headers, forces[0])} is a force; give inputs=[{forces[0] + 1}] if it drives the "
            "system, or name the coordinates with coordinates=[…]",
            {"inputs": [column + 1 for column in forces]},
        )
    moving = [column for column in columns if _oscillates(sample(column))]
    for column in suspects:
        if moving and column not in moving:
            _check_is_a_quiet_sensor(headers, column, moving, _drifts(sample(column)))


def _check_is_a_quiet_sensor(headers: Sequence[Header], column: int, moving: Sequence[int], drifts: bool) -> None:
    """Refuse a column that does not oscillate, unless it is steady and is named like one of the `moving` ones."""
    if not drifts and _family(headers[column]) in {_family(headers[other]) for other in moving}:
        return
    numbers = [other + 1 for other in moving]
    example = ",".join(map(str, numbers[:6]))
    guess = {"coordinates": numbers}
    raise UnclearRoleError(
        f"column {label_of(headers, column)} does not oscillate as others do, so it may be no coordinate; "
        f"name the coordinates, as in coordinates=[{example}], or accelerations=[…] if that is what they "
        "read, and any force with inputs=[…]",
        guess if drifts else guess | {"inputs": [column + 1]},
    )


def _oscillates(values: np.ndarray) -> bool:
    """Whether its spectrum has a peak, or it swings smoothly. One that is too short to tell counts as oscillating."""
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST_SAMPLES:
        return True
    rows = np.arange(len(values))
    level = values - np.polyval(np.polyfit(rows, values, 1), rows)
    # A ring-down shows best with no taper, and a faint peak beside a drift with one.
    return _has_a_peak(level) or _has_a_peak(level * np.hanning(len(level))) or _swings_smoothly(level)


def _swings_smoothly(values: np.ndarray) -> bool:
    """Whether it turns several times, and its steps resemble each other, as those of a mass do.

    This serves a record with too few periods for a peak. Means over ever more samples take out the noise.
    """
    stride = 1
    while len(values) >= _FEWEST_STEPS * stride:
        means = values[: len(values) // stride * stride].reshape(-1, stride).mean(axis=1)
        steps = np.diff(means)
        turns = np.count_nonzero(np.diff(steps > 0))
        # The steps of a random walk's means have the correlation ¼.
        if steps[1:] @ steps[:-1] > 0.6 * steps @ steps and turns >= _FEWEST_TURNS:
            return True
        stride *= 2
    return False


def _has_a_peak(values: np.ndarray) -> bool:
    """Whether some band, narrow or wide, is louder than those an octave below it and above it."""
    sums = np.cumsum(np.abs(np.fft.rfft(values)) ** 2)
    middles = np.geomspace(6, len(sums) / 1.2, 400)

    def level(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the log of each band's mean, and its variance: 1 / n for n bins, and twice that under a taper."""
        first = np.minimum(low * middles, len(sums) - 3).astype(int)
        last = np.clip(high * middles, first + 1, len(sums) - 1).astype(int)
        return np.log((sums[last] - sums[first]) / (last - first) + TINY), 2 / (last - first)

    for width in (1.02, 1.15):
        peak, variance = level(1 / width, width)
        scores = [(peak - side) / np.sqrt(variance + own) for side, own in (level(0.3, 0.7), level(1.4, 3))]
        if np.minimum(*scores).max() > _PROMINENT:
            return True
    return False


def _reason_to_leave_out(header: Header, values: np.ndarray) -> str:
    """Return what a column is, if its values or its header show that it is no motion; or else nothing."""
    known = values[np.isfinite(values)]
    if len(values) > 1 and len(known) and np.ptp(known) == 0:
        return CONSTANT
    if header.quantity:
        return "a temperature" if header.quantity == "temperature" else ""
    if len(known) >= _FEWEST_SAMPLES and len(np.unique(known)) == 2:
        return "a switch"
    if "id" in header.words and np.array_equal(known, np.round(known)):
        return "a label"
    return _reason_in_header(header)


def _reason_in_header(header: Header) -> str:
    if _TEMPERATURES.fullmatch(header.unit):
        return "a temperature"
    own_words = {word.rstrip("0123456789") for word in header.words}
    for kind, words in _KINDS.items():
        if own_words.intersection(words.split()):
            return kind
    if header.unit.lower().endswith("hz") and factor(header.unit, "Hz"):
        return "part of a spectrum"
    return ""


def _is_a_length(header: Header, values: np.ndarray, near: Sequence[np.ndarray]) -> bool:
    """Whether it is √(x² + y² + z²) of three neighbouring columns, or of two, but for their rounding."""
    rows = np.flatnonzero(np.isfinite(values))[:_FEWEST_SAMPLES]
    if len(rows) < 10 or (values[rows] < 0).any():
        return False
    length = values[rows]
    for count in (3, 2):
        for first in range(len(near) + 1 - count):
            axes = np.abs([axis[rows] for axis in near[first : first + count]])
            misfit = np.abs(np.hypot.reduce(axes) - length).mean()
            if _LENGTH.search(header.stem) and misfit < min(0.01 * length.mean(), 0.5 * length.std()):
                return True
            # Without such a name it must not be a mere copy of one axis, which gravity may dominate.
            if misfit < 0.01 * length.std() and misfit < 0.1 * np.abs(axes - length).mean(axis=1).min():
                return True
    return False


def is_named_as_a_motion(header: Header) -> bool:
    """Whether its format, its name or its unit says that it is a motion. A column with no name may be anything."""
    if header.quantity:
        return header.quantity in QUANTITIES
    is_named = bool(header.words) and any(_COORDINATE.fullmatch(word) for word in (header.words[0], header.words[-1]))
    return is_named or order_of(header) > 0 or is_mechanical(header.unit, 0)


def _drifts(values: np.ndarray) -> bool:
    """Whether a good part of its variance is slower than a tenth of the record."""
    known = values[np.isfinite(values)]
    if len(known) < _FEWEST_SAMPLES:
        return False
    return bool(np.var([part.mean() for part in np.array_split(known, 10)]) > known.var() / 4)


def _family(header: Header) -> str:
    """Return what sensors of one kind share: their header without its numbers. One with no name is of its own kind."""
    return re.sub(r"\d+", "", header.stem) + header.unit if header.stem else str(id(header))
