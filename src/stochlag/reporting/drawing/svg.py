"""Charts as inline SVG, which follows the page's colours. Matplotlib would take longer than the rest of a report."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from stochlag.reporting.drawing.chart import Chart, Curve, Map
from stochlag.reporting.formulas.notation import raised

# Lengths are in the pixels of the drawing, whose y runs downwards.
_WIDTH, _WIDE, _HEIGHT = 400, 820, 230
_RIGHT, _TOP, _BOTTOM = 18, 12, 40  # margins. The left one follows from the ticks' labels
_FONT = 12
_LETTER = 0.6 * _FONT  # the width of a letter
_COLOUR_BAR = 70  # the room for it and its labels
_TICK_ROOM = 60  # the least distance between the ticks of a long axis
_PLAIN_POWERS = range(-2, 4)  # of ten, in a tick that is written out in full
_MOST_SLENDER = 2.5  # a longer body is drawn shortened, to leave room for the ticks
_MOST_POINTS = 1500  # of a curve


def svg(chart: Chart | Map, is_wide: bool = False) -> str:
    """Return a chart as an <svg> element, for half of the page's width or for all of it."""
    width = _WIDE if is_wide else _WIDTH
    parts = _map_elements(chart) if isinstance(chart, Map) else _chart_elements(chart, width)
    return f'<svg viewBox="0 0 {width} {_HEIGHT}" role="img" aria-label="{escape(chart.title)}">{"".join(parts)}</svg>'


def png_address(picture: bytes) -> str:
    """Return an address that holds the picture itself, so that the page is one file."""
    return f"data:image/png;base64,{base64.b64encode(picture).decode()}"


class _Axis:
    """A scale from values to the pixels between `start` and `end`, with its ticks.

    It spans the given values, and a `margin` at each end as a share of their range.
    """

    def __init__(self, values: Any, start: float, end: float, is_logarithmic: bool = False, margin: float = 0) -> None:
        self.start, self.end, self._is_logarithmic = start, end, is_logarithmic
        scaled = self._scaled(np.asarray(values, dtype=float))
        scaled = scaled[np.isfinite(scaled)]
        low, high = (float(scaled.min()), float(scaled.max())) if scaled.size else (0.0, 1.0)
        spare = margin * (high - low) if high - low > 1e-9 * abs(high) else (abs(high) or 1.0) / 10
        self._low, self._high = low - spare, high + spare
        self.factor = ""  # such as " / 10⁴": what the ticks were divided by, to follow the axis's label
        self.ticks = self._logarithmic_ticks() if is_logarithmic else self._linear_ticks()

    def place(self, values: Any) -> Any:
        """Return the pixel of each value."""
        return self.start + (self._scaled(values) - self._low) / (self._high - self._low) * (self.end - self.start)

    @np.errstate(all="ignore")
    def _scaled(self, values: Any) -> Any:
        return np.log10(values) if self._is_logarithmic else values

    def _linear_ticks(self) -> list[tuple[float, str]]:
        """Return each tick's value and label, in steps of 1, 2 or 5 times a power of ten. This also sets `factor`."""
        most_steps = max(abs(self.end - self.start) / _TICK_ROOM, 6)
        rough = (self._high - self._low) / most_steps
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= rough)
        power = math.floor(math.log10(max(abs(self._low), abs(self._high))))
        if power in _PLAIN_POWERS:
            power = 0
        else:
            self.factor = f" / 10{raised(power)}"
        return [(value, f"{value / 10.0**power:z.7g}".replace("-", "−")) for value in self._multiples(step)]

    def _logarithmic_ticks(self) -> list[tuple[float, str]]:
        """Return ticks at powers of ten; or at 1, 2 and 5 times those, if the axis holds fewer than two."""
        powers = self._multiples(math.ceil((self._high - self._low) / 6))
        if len(powers) > 1:
            return [(10.0**power, f"10{raised(round(power))}") for power in powers]
        values = np.outer(10.0 ** (math.floor(self._low) + np.arange(2)), [1, 2, 5]).ravel()
        return [(value, _one_digit(value)) for value in values if self._low <= math.log10(value) <= self._high]

    def _multiples(self, step: float) -> np.ndarray:
        """Return the multiples of a step that lie on the axis."""
        return step * np.arange(math.ceil(self._low / step), math.floor(self._high / step) + 1)


def _one_digit(value: float) -> str:
    digit, _, power = f"{value:.0e}".partition("e")
    return f"{value:g}" if int(power) in _PLAIN_POWERS else f"{digit}×10{raised(int(power))}"


def _chart_elements(chart: Chart, width: int) -> Iterator[str]:
    """Yield the elements of a chart, from the back to the front."""
    heights = [values for curve in chart.curves for values in (curve.y, curve.upper) if values is not None]
    margin = 0.12 if chart.marks or chart.spans else 0.05
    up = _Axis(np.concatenate(heights), _HEIGHT - _BOTTOM, _TOP, "y" in chart.logarithmic, margin)
    places = np.concatenate([curve.x for curve in chart.curves])
    across = _Axis(places, _left_margin(up), width - _RIGHT, "x" in chart.logarithmic)
    if chart.is_counted:
        across.ticks = [(value, label) for value, label in across.ticks if label.isdigit()]
    yield from _frame(across, up, chart.x_label, chart.y_label)
    yield from _spans(chart.spans, across)
    yield from _marks([(across.place(value), label) for value, label in chart.marks], across)
    for curve in chart.curves:
        yield _curve(curve, across, up)


def _map_elements(chart: Map) -> Iterator[str]:
    """Yield the elements of a map, and then those of its colour bar."""
    bottom = _HEIGHT - _BOTTOM
    up = _Axis(chart.y, bottom, _TOP)
    left = _left_margin(up)
    width, height = _WIDTH - _COLOUR_BAR - _RIGHT - left, float(bottom - _TOP)
    if chart.is_to_scale:
        aspect = np.clip(np.ptp(chart.x) / np.ptp(chart.y), 1 / _MOST_SLENDER, _MOST_SLENDER)
        width, height = min(width, height * aspect), min(height, width / aspect)
        up = _Axis(chart.y, bottom, bottom - height)
    across = _Axis(chart.x, left, left + width)
    yield from _frame(across, up, chart.x_label, chart.y_label)
    yield _picture(chart, chart.values, across.start, across.end, up)

    bar, left = _Axis(chart.limits, bottom, _TOP), across.end + _RIGHT - 4
    yield _picture(chart, np.linspace(*chart.limits, 64)[:, None], left, left + 8, bar)
    for value, label in bar.ticks:
        yield _text(label, left + 12, bar.place(value) + 4, anchor="start")
    yield _upright(chart.colour_label + bar.factor, across.end + _RIGHT + _COLOUR_BAR - 5)


def _picture(chart: Map, values: np.ndarray, left: float, right: float, up: _Axis) -> str:
    """Return an <image> of some values in the map's colours."""
    from matplotlib.image import imsave

    picture = io.BytesIO()
    imsave(picture, values, *chart.limits, chart.colours, "png", "lower")
    box = f'x="{left:.1f}" y="{up.end:.4g}" width="{right - left:.1f}" height="{up.start - up.end:.4g}"'
    return f'<image {box} preserveAspectRatio="none" href="{png_address(picture.getvalue())}"/>'


def _left_margin(up: _Axis) -> float:
    longest = max((len(label) for _, label in up.ticks), default=0)
    return 2 * _FONT + _LETTER * max(longest, 4)


def _frame(across: _Axis, up: _Axis, x_label: str, y_label: str) -> Iterator[str]:
    """Yield the grid, the ticks' labels and the axes' labels. Where labels would touch, every other tick goes."""
    for value, label in up.ticks:
        y = up.place(value)
        yield f'<path class="grid" d="M{across.start:.1f} {y:.1f}H{across.end:.1f}"/>'
        yield _text(label, across.start - 5, y + 4, anchor="end")
    room = (across.end - across.start) / max(len(across.ticks), 1)
    is_crowded = any(_LETTER * (len(label) + 1) > room for _, label in across.ticks)
    for value, label in across.ticks[:: 2 if is_crowded else 1]:
        x = across.place(value)
        yield f'<path class="grid" d="M{x:.1f} {up.end}V{up.start}"/>'
        yield _text(label, x, up.start + 16)
    yield _text(x_label + across.factor, (across.start + across.end) / 2, _HEIGHT - 6, room=across.end - across.start)
    yield _upright(y_label + up.factor, _FONT)


def _marks(marks: list[tuple[float, str]], across: _Axis) -> Iterator[str]:
    """Yield a rule at each place. A label moves to the right where it would cover the one before."""
    free_from = 0.0
    for x, label in sorted(mark for mark in marks if across.start <= mark[0] <= across.end):
        half = _LETTER * len(label) / 2
        middle = max(x, free_from + half)
        free_from = middle + half + _LETTER / 2
        yield f'<path class="guide mark" d="M{x:.1f} {_TOP + 3}V{_HEIGHT - _BOTTOM}"/>'
        yield _text(label, middle, _TOP)


def _spans(spans: Sequence[tuple[float, float, str]], across: _Axis) -> Iterator[str]:
    """Yield a shaded box for each span. Its label stands above it, unless that would cover the one before."""
    free_from = across.start  # to the left of this lie the labels of the ticks, or of other spans
    for start, end, label in spans:
        left, right = across.place(start), across.place(end)
        box = f"M{left:.1f} {_TOP + 3}H{right:.1f}V{_HEIGHT - _BOTTOM}H{left:.1f}z"
        yield f'<path class="guide band" d="{box}"><title>{escape(label)}</title></path>'
        yield f'<path class="guide mark" d="M{left:.1f} {_TOP + 3}V{_HEIGHT - _BOTTOM}"/>'
        half = _LETTER * len(label) / 2
        middle = min(max((left + right) / 2, free_from + half), across.end - half)
        if free_from + half <= middle <= right + half:
            free_from = middle + half + _LETTER / 2
            yield _text(label, middle, _TOP)


def _curve(curve: Curve, across: _Axis, up: _Axis) -> str:
    """Return the <path> of a curve, thinned if it has too many points. A line or a band breaks at each NaN."""
    x, y = across.place(curve.x), up.place(curve.y)
    upper = y if curve.upper is None else up.place(curve.upper)
    known = np.flatnonzero(np.isfinite(x + y + upper))
    every = 1 + len(known) // _MOST_POINTS
    if curve.is_dots:
        dots = "".join(f"M{x[k]:.1f} {y[k]:.1f}h0" for k in known[::every])
        return f'<path class="{curve.source} dots" d="{dots}"/>'

    path = ""
    for piece in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        points = [f"{x[k]:.1f} {y[k]:.1f}" for k in piece[::every]]
        if curve.upper is not None:  # out along the lower edge, and back along the upper
            points += [f"{x[k]:.1f} {upper[k]:.1f}" for k in piece[::every][::-1]]
        path += "M" + "L".join(points)
    kind = "band" if curve.upper is not None else "broad line" if curve.is_broad else "line"
    return f'<path class="{curve.source} {kind}" d="{path}"/>'


def _upright(words: str, x: float) -> str:
    """Return a label that reads upwards, as for the y axis."""
    middle = (_HEIGHT - _BOTTOM + _TOP) / 2
    return _text(words, x, middle, turn=-90, room=2 * middle)


def _text(words: str, x: float, y: float, anchor: str = "middle", turn: int = 0, room: float = math.inf) -> str:
    """Return a <text> element with the words escaped. Words that would not fit their `room` are made smaller."""
    size = min(room / (_LETTER * max(len(words), 1)), 1)
    place = f"translate({x:.1f} {y:.1f}) rotate({turn}) scale({size:.2g})"
    return f'<text transform="{place}" text-anchor="{anchor}">{escape(words)}</text>'
