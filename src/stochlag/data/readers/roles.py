"""Which signals are coordinates, which their velocities and which inputs, and what each is called."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stochlag.data.readers.headers import Header, find, safe_name
from stochlag.errors import StochlagError
from stochlag.settings import Settings

_SPEED = re.compile(r"vel|speed|geschw|vitesse|omega|ω|rate|dot|^[dv]|_t$|'$", re.IGNORECASE)


@dataclass(frozen=True)
class Roles:
    coordinates: tuple[str, ...]
    inputs: tuple[str, ...]
    angles: tuple[str, ...]
    has_velocities: bool
    sources: dict[str, tuple[int, float]]  # each signal's column, and the factor to its unit
    units: dict[str, str]
    notes: list[str]


def assign(
    headers: Sequence[Header],
    usable: Sequence[int],
    sample: Callable[[int], np.ndarray],
    time: np.ndarray,
    settings: Settings,
    is_field: bool = False,
) -> Roles:
    """`usable` are the columns of numbers that have no other role. `sample` gives one's values at `time`."""

    def chosen(key: str) -> list[int]:
        places = [find(key, word, headers) for word in getattr(settings, key)]
        for place in places:
            if place not in usable:
                raise StochlagError(
                    f"{key}: column {_label(headers, place)} is the time, is empty or holds no numbers; choose another"
                )
        return places

    coordinates, speeds, inputs = chosen("coordinates"), chosen("velocities"), chosen("inputs")
    if len(named := coordinates + speeds + inputs) > len(set(named)):
        twice = next(each for each in named if named.count(each) > 1)
        raise StochlagError(f"column {_label(headers, twice)} is named twice; give it one role")
    free = [each for each in usable if each not in named]
    pairs = {} if speeds else _velocities(headers, coordinates or free, free, sample, time, is_asked=bool(coordinates))
    rates = set(pairs.values())
    coordinates = coordinates or [each for each in free if each not in rates]
    if not coordinates:
        raise StochlagError(
            "no column of numbers is left for a coordinate; name one with coordinates=[…], and give rate=HZ if it "
            "is the only one"
        )
    if speeds and len(speeds) != len(coordinates):
        raise StochlagError(
            f"{len(speeds)} velocities for {len(coordinates)} coordinates; "
            "give coordinates=[…] and velocities=[…] in matching order"
        )
    if is_field and len(coordinates) > 1:
        raise StochlagError("a field has one displacement; choose it with coordinates=[…]")
    pairs = dict(zip(coordinates, speeds, strict=True)) if speeds else pairs

    names: dict[int, str] = {}
    for places, letter in ((coordinates, "u" if is_field else "x"), (inputs, "f")):
        for number, place in enumerate(places, 1):
            fallback = letter + str(number) * (len(places) > 1)
            names[place] = safe_name(headers[place].stem, [*names.values(), *["x"] * is_field], fallback)
    has_velocities = all(each in pairs for each in coordinates)
    columns = {name: place for place, name in names.items()}
    columns |= {f"{names[each]}_t": pairs[each] for each in coordinates if has_velocities}
    own = [names[each] for each in coordinates]
    angles = [word if word in own else names.get(find("angles", word, headers), "") for word in settings.angles]
    if strangers := [word for word, name in zip(settings.angles, angles, strict=True) if name not in own]:
        raise StochlagError(f"angles: {strangers[0]!r:.60} is no coordinate; choose from {', '.join(own)}")
    converted = {name: headers[place].in_radians() for name, place in columns.items()}
    roles = (
        dict.fromkeys(columns, "velocity")
        | dict.fromkeys(own, "coordinate")
        | dict.fromkeys(angles, "angle")
        | {names[each]: "input" for each in inputs}
    )
    notes = [
        f"{roles[name]} {name}: column {_label(headers, place)}"
        + f", {headers[place].unit} turned into {converted[name][1]}" * (converted[name][0] != 1)
        for name, place in columns.items()
    ]
    if unused := [each for each in usable if each not in columns.values()]:
        notes.append(
            f"left out: column{'s' * (len(unused) > 1)} {', '.join(_label(headers, each) for each in unused[:12])}"
        )
    return Roles(
        tuple(own),
        tuple(names[each] for each in inputs),
        tuple(angles),
        has_velocities,
        {name: (place, converted[name][0]) for name, place in columns.items()},
        {name: unit for name, (_, unit) in converted.items() if unit},
        notes,
    )


def _label(headers: Sequence[Header], place: int) -> str:
    return f"{place + 1} ({headers[place].text})" if headers[place].text else str(place + 1)


def _velocities(
    headers: Sequence[Header],
    positions: list[int],
    free: list[int],
    sample: Callable[[int], np.ndarray],
    time: np.ndarray,
    is_asked: bool,
) -> dict[int, int]:
    """Each column's rate of change, among the free ones: by its name, or else by its values."""
    stems = {headers[each].stem: each for each in free if headers[each].stem}
    pairs = {q: stems[f"{headers[q].stem}_t"] for q in positions if f"{headers[q].stem}_t" in stems}
    left = [each for each in free if each not in pairs and each not in pairs.values()]
    if not left or len(time) < 10 or len(positions) * len(left) > 4000:
        return pairs
    for fit, gain, q, v in sorted(_likenesses(headers, positions, left, sample, time), reverse=True):
        if q in pairs or v in pairs.values() or pairs.get(v) == q:
            continue
        stem, other = headers[v].stem, headers[q].stem
        is_spelled = bool(other) and stem in (
            f"d{other}",
            f"v{other}",
            f"v_{other}",
            f"{other}dot",
            f"{other}_dot",
            f"{other}'",
        )
        is_hinted = bool(_SPEED.search(stem) and not _SPEED.search(other)) or (
            headers[v].unit.endswith("/s") and not headers[q].unit.endswith("/s")
        )
        if (is_spelled and fit > 0.3) or (is_hinted and fit > 0.8) or (fit > 0.9995 and abs(gain - 1) < 0.01):
            pairs[q] = v
        elif fit > 0.97 and abs(gain - 1) < 0.1 and not is_asked and q not in pairs.values():
            raise StochlagError(
                f"column {_label(headers, v)} may be the velocity of column {_label(headers, q)}; "
                "say which with coordinates=[…] and velocities=[…]"
            )
    return pairs


def _likenesses(
    headers: Sequence[Header],
    positions: list[int],
    others: list[int],
    sample: Callable[[int], np.ndarray],
    time: np.ndarray,
) -> Iterator[tuple[float, float, int, int]]:
    """How well each other column's integral gives each position's changes, by Simpson's rule, and with what gain."""
    values = {each: sample(each)[: len(time)] * headers[each].in_radians()[0] for each in {*positions, *others}}
    for v in others:
        integral = (time[2:] - time[:-2]) * (values[v][2:] + 4 * values[v][1:-1] + values[v][:-2]) / 6
        for q in positions:
            change = values[q][2:] - values[q][:-2]
            seen = np.isfinite(integral + change)
            if q != v and seen.sum() > 5:
                seen &= np.abs(change) <= np.quantile(np.abs(change[seen]), 0.97)  # not glitches, and not wraps
                a, b = change[seen], integral[seen]
                if a.any() and b.any():
                    yield float(a @ b / np.linalg.norm(a) / np.linalg.norm(b)), float(a @ b / (b @ b)), q, v
