"""Small line charts as inline SVG. Importing matplotlib alone would take longer than the whole report."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

WIDTH, HEIGHT = 360, 220
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 12, 10, 38
_WIDE = 900
_LETTER = 6.5  # its width
_MOST_POINTS = 1500
_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


@dataclass(frozen=True)
class Curve:
    """A line, or with `upper` a band. `kind` is its class in the style sheet: data, model or guide."""

    kind: str
    x: np.ndarray
    y: np.ndarray
    upper: np.ndarray | None = None


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    curves: list[Curve] = field(default_factory=list)
    logarithmic: str = ""  # the axes that are: "y" or "xy"
    marks: Sequence[tuple[float, str]] = ()  # places along x, each with its label
    is_wide: bool = False  # it takes a whole row
    is_counted: bool = False  # x counts things, so its ticks are whole numbers

    def svg(self) -> str:
        width = _WIDE if self.is_wide else WIDTH
        along, scale = (np.log10 if axis in self.logarithmic else np.asarray for axis in "xy")
        with np.errstate(all="ignore"):
            curves = [
                (curve, along(curve.x), scale(curve.y), None if curve.upper is None else scale(curve.upper))
                for curve in self.curves
            ]
        across = _Axis(
            np.concatenate([x for _, x, _, _ in curves]), _LEFT, width - _RIGHT, "x" in self.logarithmic, 0.0
        )
        if self.is_counted:
            across.ticks = [(value, label) for value, label in across.ticks if label.isdigit()]
        up = _Axis(
            np.concatenate([each for _, _, *ys in curves for each in ys if each is not None]),
            HEIGHT - _BOTTOM,
            _TOP,
            "y" in self.logarithmic,
            0.12 if self.marks else 0.05,
        )
        parts = [f'<svg viewBox="0 0 {width} {HEIGHT}" role="img" aria-label="{escape(self.title)}">']
        for value, label in up.ticks:
            y = up.place(value)
            parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{width - _RIGHT}"/>')
            parts.append(_text(label, _LEFT - 5, y + 4, anchor="end"))
        for value, label in across.ticks:
            x = across.place(value)
            parts.append(f'<path class="grid" d="M{x:.1f} {_TOP}V{HEIGHT - _BOTTOM}"/>')
            parts.append(_text(label, x, HEIGHT - _BOTTOM + 14))
        parts += _marked([(across.place(along(value)), label) for value, label in self.marks], width)
        for curve, x, y, upper in curves:
            every = slice(None, None, 1 + len(x) // _MOST_POINTS)
            x, y = x[every], y[every]
            if upper is not None:
                x, y = np.r_[x, x[::-1]], np.r_[y, upper[every][::-1]]
            seen = np.isfinite(x + y)
            moves = np.where(np.r_[False, seen[:-1]] | ((upper is not None) & (np.cumsum(seen) > 1)), "L", "M")[seen]
            path = "".join(
                f"{move}{a:.1f} {b:.1f}"
                for move, a, b in zip(moves, across.place(x[seen]), up.place(y[seen]), strict=True)
            )
            parts.append(f'<path class="{curve.kind} {"line" if upper is None else "band"}" d="{path}"/>')
            if "dotted" in curve.kind:
                dots = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in zip(across.place(x), up.place(y), strict=True))
                parts.append(f'<path class="{curve.kind} dots" d="{dots}"/>')
        parts.append(_text(self.x_label + across.factor, (_LEFT + width - _RIGHT) / 2, HEIGHT - 6))
        parts.append(_text(self.y_label + up.factor, 11, (HEIGHT - _BOTTOM + _TOP) / 2, turn=-90))
        return "".join([*parts, "</svg>"])


def _marked(marks: list[tuple[float, str]], width: int) -> Iterator[str]:
    """A rule at each place. A label moves to the right where it would cover the one before."""
    taken = 0.0
    for x, label in sorted(mark for mark in marks if _LEFT <= mark[0] <= width - _RIGHT):
        half = _LETTER * len(label) / 2
        middle = max(x, taken + half)
        taken = middle + half + _LETTER / 2
        yield f'<path class="guide mark" d="M{x:.1f} {_TOP + 3}V{HEIGHT - _BOTTOM}"/>'
        yield _text(label, middle, _TOP)


def _text(words: str, x: float, y: float, anchor: str = "middle", turn: int = 0) -> str:
    place = f"translate({x:.1f} {y:.1f}) rotate({turn})"
    return f'<text transform="{place}" text-anchor="{anchor}">{escape(words)}</text>'


class _Axis:
    def __init__(self, values: np.ndarray, start: float, end: float, logarithmic: bool, margin: float) -> None:
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
        spare = margin * (high - low) if high - low > 1e-9 * abs(high) else (abs(high) or 1.0) / 10
        self.low, self.high, self.start, self.end = low - spare, high + spare, start, end
        rough = (self.high - self.low) / 5
        power = 10.0 ** math.floor(math.log10(rough))
        step = (
            math.ceil(rough) if logarithmic else next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
        )
        marks = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        exponent = math.floor(math.log10(max(abs(self.low), abs(self.high))))
        exponent = 0 if logarithmic or -3 < exponent < 4 else exponent
        self.factor = f" / 10{str(exponent).translate(_RAISED)}" * bool(exponent)
        labels = [
            f"10{str(round(each)).translate(_RAISED)}"
            if logarithmic
            else f"{each / 10.0**exponent + 0:.7g}".replace("-", "−")
            for each in marks
        ]
        self.ticks = list(zip(marks, labels, strict=True))

    def place(self, values: Any) -> Any:
        return self.start + (values - self.low) / (self.high - self.low) * (self.end - self.start)
