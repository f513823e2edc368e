"""Which column is the rate of which, by their names and their values."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochlag.data.readers.headers.header import Header, label_of
from stochlag.data.readers.headers.quantities import in_radians, is_a_force, order_of, position_unit
from stochlag.data.readers.roles.bystanders import is_named_as_a_motion
from stochlag.data.readers.units import is_mechanical
from stochlag.errors import StochlagError

_SPEED = re.compile(r"vel|speed|geschw|vitesse|omega|ω|rate|dot|^[dv]|_t$|'$", re.IGNORECASE)
_MOST_PAIRS = 4000  # that are compared by their values
# The likeness that makes a pair: of columns that are said to be one, that hint at it, and that say nothing.
_SAID, _HINTED, _UNMISTAKABLE = 0.3, 0.8, 0.9995
_PERHAPS = 0.97


class _Match(NamedTuple):
    """How well the integral of the column v gives the changes of the column q."""

    likeness: float  # the size of the cosine between the two
    gain: float  # the changes over the integral, by least squares
    q: int
    v: int


@dataclass(frozen=True)
class Pairing:
    """Pairs positions with their velocities. A pair is always {the position's column: the velocity's column}."""

    headers: Sequence[Header]
    sample: Callable[[int], np.ndarray]  # a column's values at `time`
    time: np.ndarray

    def velocities(self, positions: list[int], free: list[int], is_asked: bool) -> dict[int, int]:
        """Pair positions with velocities among the `free` columns.

        A doubtful pair is refused, unless the settings have named the positions, which `is_asked` says.
        """
        free = [column for column in free if self._may_be_velocity(column)]
        pairs = self._by_name(positions, free)
        left = [column for column in free if column not in (*pairs, *pairs.values())]
        for match in sorted(self._matches(positions, left), reverse=True):
            q, v = match.q, match.v
            if q in pairs or v in pairs.values() or pairs.get(v) == q:
                continue
            if self._is_a_pair(match):
                pairs[q] = v
            elif _is_doubtful(match) and not is_asked and q not in pairs.values():
                raise StochlagError(
                    f"column {label_of(self.headers, v)} may be the velocity of column {label_of(self.headers, q)}; "
                    "say which with coordinates=[…] and velocities=[…]"
                )
        return pairs

    def _is_a_pair(self, match: _Match) -> bool:
        """Whether the values are alike enough. The less the headers say, the more alike they must be."""
        likeness, gain, q, v = match
        if self._is_spelled(q, v) and likeness > _SAID:
            return True
        # Only a name can vouch for a wrong sign: a position is also minus the integral of its own integral.
        if gain < 0 and self.headers[v].stem[:1] in "dv" and not _is_a_rate(self.headers[v]):
            return False
        return (self._is_hinted(q, v) and likeness > _HINTED) or (likeness > _UNMISTAKABLE and abs(gain - 1) < 0.01)

    def positions(self, free: list[int], velocities: list[int]) -> dict[int, int]:
        """Pair columns that are known to be velocities with positions among the `free` columns."""
        pairs = self._by_name(free, velocities)
        for likeness, gain, q, v in sorted(self._matches(free, velocities), reverse=True):
            # An acceleration is like a position with the wrong sign, so only a header can vouch for that sign.
            may_be_position = gain > 0 or self._is_spelled(q, v) or is_named_as_a_motion(self.headers[q])
            if likeness > _SAID and may_be_position and q not in pairs and v not in pairs.values():
                pairs[q] = v
        return pairs

    def _may_be_velocity(self, column: int) -> bool:
        header = self.headers[column]
        return order_of(header) < 2 and header.quantity in ("", "velocity") and not is_a_force(header)

    def _by_name(self, positions: list[int], others: list[int]) -> dict[int, int]:
        """Pair each position q with the column q_t, whatever their values."""
        columns = {self.headers[column].stem: column for column in others}
        return {q: columns[name] for q in positions if (name := f"{self.headers[q].stem}_t") in columns}

    def _is_spelled(self, q: int, v: int) -> bool:
        """Whether the name of v is that of q, written as a derivative."""
        name = self.headers[q].stem
        spellings = (f"d{name}", f"v{name}", f"v_{name}", f"{name}dot", f"{name}_dot", f"{name}'")
        return bool(name) and self.headers[v].stem in spellings

    def _is_hinted(self, q: int, v: int) -> bool:
        """Whether the name or the unit of v suggests some velocity, and that of q does not."""
        position, velocity = self.headers[q], self.headers[v]
        by_name = _SPEED.search(velocity.stem) and not _SPEED.search(position.stem)
        by_unit = _is_a_rate(velocity) and not _is_a_rate(position)
        return bool(by_name) or by_unit

    def _matches(self, positions: list[int], others: list[int]) -> Iterator[_Match]:
        """Compare the changes of each position with the integral of each other column."""
        time = self.time
        if not others or len(time) < 10 or len(positions) * len(others) > _MOST_PAIRS:
            return
        values = {k: self.sample(k)[: len(time)] * in_radians(self.headers[k].unit)[0] for k in {*positions, *others}}
        for v in others:
            # Simpson's rule: q₂ − q₀ = (t₂ − t₀) (v₀ + 4 v₁ + v₂) / 6
            integral = (time[2:] - time[:-2]) * (values[v][2:] + 4 * values[v][1:-1] + values[v][:-2]) / 6
            for q in positions:
                if q != v and (fit := _likeness_and_gain(values[q][2:] - values[q][:-2], integral)):
                    yield _Match(*fit, q, v)


def _likeness_and_gain(change: np.ndarray, integral: np.ndarray) -> tuple[float, float] | None:
    """Return these two numbers of a `_Match`, or None if there is too little to compare."""
    seen = np.isfinite(integral + change)
    if seen.sum() <= 5:
        return None
    seen &= np.abs(change) <= np.quantile(np.abs(change[seen]), 0.97)  # not glitches, and not wraps
    a, b = change[seen], integral[seen]
    if not (a.any() and b.any()):
        return None
    return float(abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)), float(a @ b / (b @ b))


def _is_doubtful(match: _Match) -> bool:
    """Whether the values alone come near to making a pair."""
    return match.likeness > _PERHAPS and abs(match.gain - 1) < 0.1


def _is_a_rate(header: Header) -> bool:
    """Whether it is a velocity, by its unit or as its format states."""
    return header.quantity == "velocity" or bool(position_unit(header.unit, 1)) or is_mechanical(header.unit, 1)
