"""The sign that a pump leaves in the residuals r of a model that lacks it.

A pump adds the force q cos Ωt. So the product r q has a tone at Ω, whatever the phase of the motion. Residuals follow
a force with some lag, which moves a part of that tone into the product r v. Without a pump both products are white.
"""

from collections.abc import Sequence

import numpy as np

from stochlag.signal.fourier.tones import Samples, Tone, amplitudes_at, mean_periodogram, refined_frequency

_CHANCE = 5e-4  # that white products show a pump near the resonance; and again, that they show one elsewhere
_NEAR = 0.1  # of twice the motion's frequency, where a pump does most and so is most often put
_BESIDE = 200  # points of the periodogram on each side, whose mean is the floor under a tone
_SLOWEST = 24  # of those points. They belong to a drift
_MOST_RECORDS = 16


def pump_in(
    residuals: Sequence[Samples], positions: Sequence[Samples], velocities: Sequence[Samples], channel: int
) -> Tone | None:
    """Return the pump that one coordinate's records show, or None. Its residuals and states share their times."""
    longest = max(len(record.time) for record in residuals)
    numbers = [k for k, record in enumerate(residuals) if len(record.time) > max(longest / 2, 2 * _BESIDE)]
    if not numbers:
        return None
    with_positions, with_velocities = (_products(residuals, states) for states in (positions, velocities))
    pairs = [(with_positions[k], with_velocities[k]) for k in numbers[:_MOST_RECORDS]]
    products = [product for pair in pairs for product in pair]
    frequencies, power = mean_periodogram(products)

    freedom = _degrees_of_freedom(pairs)
    if not freedom * power.max() > -2 * np.log(_CHANCE) * power.mean():  # below any of the limits that follow
        return None
    from scipy.special import chdtri  # its import takes longer than all the rest

    # The few lines near twice the motion's ω share one chance, and all lines share another. So the first need less.
    omega = velocities[numbers[0]].values.std() / positions[numbers[0]].values.std()
    is_near = np.abs(np.pi * frequencies / omega - 1) < _NEAR
    least_near, least_elsewhere = chdtri(freedom, _CHANCE / np.array([is_near.sum() + 1, len(power)])) / freedom
    least = np.where(is_near, least_near, least_elsewhere)  # times the floor

    place = _SLOWEST + int((power / least)[_SLOWEST:].argmax())
    beside = np.r_[power[max(place - _BESIDE, 0) : place - _SLOWEST // 2], power[place + _SLOWEST // 2 :][:_BESIDE]]
    if not power[place] > least[place] * max(beside.mean(), power.mean()):
        return None
    frequency = refined_frequency(products, frequencies, place)
    strength = freedom * (power[place] / power.mean() - 1)
    return Tone(frequency, channel, float(strength), amplitudes_at(with_positions, frequency))


def _degrees_of_freedom(pairs: Sequence[tuple[Samples, Samples]]) -> float:
    """Return those of a line of the products' mean periodogram, by Satterthwaite's rule: 2 (tr C)² / tr C².

    C holds the mean products of the two series of each record. Independent series of one size give two each. But the
    runs of a rotor or of a free mass stray far apart, and then the furthest one is nearly all that counts.
    """
    moments = []
    for with_position, with_velocity in pairs:
        both = np.array([with_position.values, with_velocity.values])
        moments.append(both @ both.T / both.shape[1])
    return float(2 * np.trace(sum(moments)) ** 2 / np.sum(np.square(moments)))


def _products(residuals: Sequence[Samples], states: Sequence[Samples]) -> list[Samples]:
    """Return r times a state, which is taken about its mean and in units of its spread."""
    every = np.concatenate([record.values for record in states])
    pairs = zip(residuals, states, strict=True)
    return [Samples(r.time, r.values * (state.values - every.mean()) / every.std()) for r, state in pairs]
