"""Time stamps as a file holds them: their conversion to seconds, and the undoing of their rounding."""

import re
from decimal import Decimal

import numpy as np

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.units import seconds_in
from stochlag.errors import StochlagError
from stochlag.numerics import TINY

_EPOCHS = {1e18: "ns", 1e15: "μs", 1e12: "ms"}  # the size of today's date, by the unit that it is counted in
_FEWEST_ROUNDED = 50  # rows, to tell a rounded clock from an uneven one
_LATEST = 1e30  # in any unit: a larger stamp is damage
# The rates at which converters and cameras run, in Hz: powers of 2 and 5, times 1 or 3, and those of sound cards
_ROUND_RATES = np.unique(
    [base * 2.0**twos * 5.0**fives for base in (1, 3) for twos in range(25) for fives in range(11)]
    + [11_025 * 2.0**twos for twos in range(5)]
)
_LIMP = 0.5  # of the mean step: steps that differ by less are left to `snap_to_even_clock`


def seconds_of(values: np.ndarray, header: Header) -> tuple[np.ndarray, str]:
    """Return the seconds since the first stamp, and the unit that the stamps had.

    If their unit is not known, the numbers keep their size, and the unit is empty.
    """
    known = ~np.isnan(values)
    if not known.any():
        raise StochlagError(f"the time {header.text!r} is empty; choose another column with time=, or give rate=HZ")
    if values.dtype.kind in "mM":
        time = (values - values[known][0]) / np.timedelta64(1, "s")
        # Only the header tells 01:30 as minutes and seconds from hours and minutes.
        is_misread = re.fullmatch(r"m+:s+|min:s(ec)?", header.unit.lower()) and not (time[known] % 60).any()
        return time / 60 if is_misread else time, "clock times"
    unit = header.unit.lower().partition(" since ")[0] or _guess_unit(values, header)
    seconds = seconds_in(unit)
    wide = values.astype(np.int64 if values.dtype.kind in "iu" else float)  # a narrow type would overflow
    if np.abs(wide[known]).max() > _LATEST:
        raise StochlagError(f"the time {header.text!r} holds a number beyond {_LATEST:g}; mend it, or give rate=HZ")
    return (wide - wide[known][0]).astype(float) * (seconds or 1.0), unit if seconds else ""


def _guess_unit(values: np.ndarray, header: Header) -> str:
    """Return the unit in which the stamps would count from 1970 to today, if any. Refuse what may be days."""
    known = values[~np.isnan(values)]
    if 2e4 < known[0] < 8e4 and np.ptp(known) < 1 and len(values) > 10:
        raise StochlagError(f"the time {header.text!r} may be a spreadsheet's days; write (d) or (s) in its header")
    return next((unit for size, unit in _EPOCHS.items() if 0.5 * size < known[0] < 5 * size), "")


def note_on_unit(found: str, written: str, word: str) -> str:
    """Return the end of the note on a clock: the unit that was `found`, or else the setting that would give it one.

    `written` is the unit in its header, and `word` names the clock in a setting.
    """
    if found:
        return f", in {found}"
    fault = "whose unit is not understood, so its numbers stay as they are" if written else "with no unit"
    return f", {fault}; for frequencies in Hz, give it one, as in units={{{word}:s}}"


def epoch_of(values: np.ndarray, unit: str) -> float:
    """Return the first stamp, in seconds."""
    first = values[~np.isnan(values)][0]
    if values.dtype.kind in "mM":
        return float((first - np.zeros((), values.dtype)) / np.timedelta64(1, "s"))
    return float(first) * (seconds_in(unit) or 1.0)


def undo_coarse_rounding(time: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """Return the times on an even clock, if they were printed so coarsely that they repeat or limp; else unchanged.

    `raw` are the stamps as they were printed. That of row k must be within half of its last digit from a straight line
    in k.
    """
    steps = np.diff(time)
    if raw.dtype.kind not in "iuf" or len(time) < _FEWEST_ROUNDED or not (steps >= 0).all() or not steps.any():
        return time
    if np.ptp(steps) < _LIMP * steps.mean():
        return time
    rows, printed = np.arange(len(raw)), raw.astype(float)
    digit = _last_digits(printed)
    slope, intercept = np.polyfit(rows, printed - printed[0], 1, w=1 / digit)
    if (np.abs(printed - printed[0] - intercept - slope * rows) > 0.55 * digit + 0.02 * slope).any():
        return time
    return time[0] + slope * rows * (time[-1] - time[0]) / (printed[-1] - printed[0])


def _last_digits(values: np.ndarray) -> np.ndarray:
    """Return the worth of each number's last digit, whether they have a fixed count of decimals or of digits."""
    decades = np.floor(np.log10(np.abs(values).clip(TINY)))
    digits = np.empty(len(values))
    for decade in np.unique(decades):
        inside = decades == decade
        grains = 10.0 ** (decade - np.arange(12))
        digits[inside] = next((grain for grain in grains if _are_multiples(values[inside], grain)), grains[-1])
    # A decade with few numbers in it may have only round ones. No smaller number is printed more coarsely.
    order = np.argsort(-np.abs(values))
    digits[order] = np.minimum.accumulate(digits[order])
    return np.maximum(digits, digits.max() * 1e-3)


def snap_to_even_clock(time: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """Return rising times on an even clock, if they leave it only by their rounding; else unchanged.

    `raw` are the stamps as the file holds them. There may be gaps. Rounding would otherwise pass for a sensor's noise.
    """
    if len(time) < 3:
        return time
    steps = np.diff(time)
    usual = np.mean(steps[steps < 1.6 * np.median(steps)])
    ticks = np.r_[0, np.cumsum(np.round(steps / usual))]
    # The least-squares line, time = start + step × tick
    centred = ticks - ticks.mean()
    step = centred @ (time - time.mean()) / (centred @ centred)
    if not 0 < step < np.inf:
        return time
    slip = np.abs(time - time.mean() - step * centred)

    # Stamps are rounded to so many decimals, or to so many digits, or by the size of a date.
    by_decimals = 0.55 * _decimal_grain(time, step) + 2 * slip.mean() / len(time) ** 0.5
    slack = np.maximum(by_decimals, _rounding_of_floats(time, raw)) + 1e-9 * step
    is_even = (slip <= np.minimum(slack, 0.35 * step)).all() and (np.diff(ticks) > 0).all()
    return time[0] + step * ticks if is_even else time


def _decimal_grain(time: np.ndarray, step: float) -> float:
    """Return the largest power of ten, up to about the step, of which the times are multiples; or 0."""
    later = time[-min(max(len(time) // 2, 8), 2000) :]  # since small numbers may be printed more finely
    grains = 10.0 ** np.arange(np.ceil(np.log10(step)), -13, -1)
    return next((grain for grain in grains if _are_multiples(later - later[0], grain)), 0.0)


def _rounding_of_floats(time: np.ndarray, raw: np.ndarray) -> np.ndarray | float:
    """Return how far each time may be off through its type's precision and, unless it is a date, through six digits."""
    if raw.dtype.kind != "f":
        return 0.0
    rounding = np.spacing(np.abs(raw)) * 2 + 6e-6 * np.abs(raw) * (np.abs(raw[0]) < 1e8)
    rounding *= (time[-1] - time[0]) / abs(float(raw[-1]) - float(raw[0]))
    return rounding


def rate_of(time: np.ndarray) -> float:
    """Return the sampling rate, from the mean step without gaps and rare slips. The median would be a rounded step."""
    if len(time) < 2:
        return 0.0
    steps = np.diff(time)
    short, middle, long = np.quantile(steps, [0.01, 0.5, 0.99], method="nearest")
    return 1 / float(steps[(steps >= max(short, 0.4 * middle)) & (steps <= min(long, 1.6 * middle))].mean())


def unrounded_step(step: float) -> float:
    """Return the step of the one round rate that prints as this step, as 1/51,200 s for 1.95313e-5; or else `step`.

    A step of one or two digits is taken at its word, since nearly every such step has a round rate beside it.
    """
    if not 0 < step < np.inf:
        return step
    printed = Decimal(f"{step:.12g}").normalize()
    digits = len(printed.as_tuple().digits)
    half_digit = 10.0 ** (printed.adjusted() + 1 - digits) / 2
    rates = _ROUND_RATES[np.abs(1 / _ROUND_RATES - step) <= 1.001 * half_digit]
    return 1 / float(rates[0]) if digits > 2 and len(rates) == 1 else step


def advances(values: np.ndarray) -> bool:
    """Whether a column runs one way at a fairly even pace, but for a few restarts."""
    known = values[~np.isnan(values)][:100_000]
    steps = np.diff(known.astype(np.int64) if values.dtype.kind in "mMiu" else known).astype(float)
    if len(steps) < 1 or not np.isfinite(steps).all() or not (usual := np.median(steps)):
        return False
    relative = steps / usual
    return bool(np.mean(relative > 0) > 0.9 and np.mean(np.abs(relative - 1) < 0.5) > 0.6 and _is_straight(relative))


def _is_straight(steps: np.ndarray) -> bool:
    """Whether steps near 1 vary only at random, as a clock's do. A rotor's angle has steps that change smoothly."""
    plain = steps[np.abs(steps - 1) < 0.5] - 1
    plain -= plain.mean()
    return bool(np.std(plain) < 1e-3 or plain[1:] @ plain[:-1] < 0.5 * plain @ plain)


def _are_multiples(time: np.ndarray, grain: float) -> bool:
    return bool(np.abs(time / grain - np.round(time / grain)).max() < 1e-3)
