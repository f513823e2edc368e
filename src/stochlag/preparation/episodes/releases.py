"""The releases and the blows in one record, from the way in which its swing rises and falls.

A release or a blow raises the swing at once, and it then falls for long. Under a random force it rises as slowly as it
falls, and so it does where two modes beat. So a record is cut only if most of its motion is such free decays.
"""

import numpy as np

from stochlag.preparation.episodes.activities import Activity, Beginning
from stochlag.preparation.episodes.swing import MATTERS, QUIET, Swing, rings_down

# docs/studies.md says how often these cut a record that has no episodes, and how often they miss one.
# Factors on the swing, from one window to the next
_RISE, _FAINT_RISE = 1.3, 1.1  # sampling at eight a period changes it by 1.08 at most
_DROP = 2.5  # a free decay would need a damping ratio of 12 % to fall by so much
_STEADY_FALL = 1.6  # as a free decay may have it, before such a drop
# Shares
_SUDDEN = 0.4  # of a whole rise. A beat of ten periods or more has less within one window
_IN_DECAYS, _IN_DECAYS_FROM_REST = 2 / 3, 1 / 2  # of the energy, and of the time
_HANDLED_BEFORE = 0.15  # of a decay, at most: so long before it shows, a hand may have been at work
# Lengths in windows
_SHORTEST_DECAY, _LONG_DECAY = 2, 8
_LONGEST_BLOW = 1.8
_HAND_BEFORE = 2  # the same as `_HANDLED_BEFORE`. The shorter of the two is taken


def releases_and_blows(swing: Swing) -> list[Beginning]:
    """Return the moment at which each episode begins; or nothing, if the record is not made of free decays."""
    # What was set going once may have been again, so there a fainter rise is believed too.
    rises = (_RISE, _FAINT_RISE) if _begins_at_rest(swing) and not _has_faint_rises_throughout(swing) else (_RISE,)
    return max((_beginnings(swing, rise) for rise in rises), key=_count_of_decays)


def _has_faint_rises_throughout(swing: Swing) -> bool:
    """Return whether faint rises would cut a decay into scraps. The sum of several modes has such rises all along."""
    return _count_of_scraps(swing, _rests_and_decays(swing, _FAINT_RISE)[1]) > 0


def _count_of_scraps(swing: Swing, decays: list[slice]) -> int:
    """Return how many decays are short, and less than half as long as the longest."""
    lengths = [decay.stop - decay.start for decay in decays]
    return sum(length < min(_LONG_DECAY * swing.window, max(lengths) / 2) for length in lengths)


def _count_of_decays(beginnings: list[Beginning]) -> int:
    return sum(activity == Activity.DECAYING for activity, _ in beginnings)


def _beginnings(swing: Swing, rise: float) -> list[Beginning]:
    """Return where each episode begins; or nothing, if much of the motion is no free decay."""
    rests, decays = _rests_and_decays(swing, rise)
    if not (decays and _are_most_of_it(swing, rests, decays) and _decays_only_forwards(swing, rise)):
        return []
    if _count_of_scraps(swing, decays) > 1:  # the record's end may cut one short. Several are a random force's lulls
        return []
    if not (_begins_at_rest(swing) or _are_plainly_releases(swing, rests, decays)):
        return []

    beginnings: list[Beginning] = []
    end = 0  # of the last episode so far
    for stretch in sorted([*decays, *rests], key=lambda stretch: stretch.start):
        if stretch.start > end:
            is_a_blow = stretch in decays and _is_a_blow(swing, slice(end, stretch.start))
            beginnings.append(_interruption(swing, beginnings, end, is_a_blow))
        beginnings.append((Activity.DECAYING if stretch in decays else Activity.AT_REST, stretch.start))
        end = stretch.stop
    if end < len(swing):
        beginnings.append(_interruption(swing, beginnings, end, is_a_blow=False))
    return beginnings


def _rests_and_decays(swing: Swing, rise: float) -> tuple[list[slice], list[slice]]:
    """Return the calm stretches that are rests, and those that begin suddenly and then ring down."""
    starts, stops = _calm_stretches(swing, rise)
    is_quiet = _highest(swing.lasting, starts, stops) < QUIET * swing.largest
    is_a_rest = is_quiet & (stops - starts > swing.window / 2)
    is_a_decay = ~is_quiet & _begin_suddenly(swing, starts, stops) & _ring_down(swing, starts, stops)
    return _slices(starts[is_a_rest], stops[is_a_rest]), _slices(starts[is_a_decay], stops[is_a_decay])


def _begin_suddenly(swing: Swing, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return for each calm stretch whether much of the rise before it came within one window.

    After a hold, half of it does at least. A stretch with which the record begins counts as sudden.
    """
    upsets = np.r_[0, stops][:-1]  # where the upset before each stretch begins
    lowest_before = -_highest(-swing.before, upsets, starts)
    whole_rise = swing.after[starts] - lowest_before
    steepest_rise = _highest(swing.after - swing.before, upsets, starts)
    return (upsets == starts) | (steepest_rise > _SUDDEN * whole_rise)


def _are_most_of_it(swing: Swing, rests: list[slice], decays: list[slice]) -> bool:
    """Return whether the decays hold most of the energy, and with the rests most of the time from first to last."""
    is_known = np.zeros(len(swing), dtype=bool)
    for stretch in decays + rests:
        is_known[stretch] = True
    least = _IN_DECAYS_FROM_REST if _begins_at_rest(swing) else _IN_DECAYS
    return min(_share_in(swing, decays), is_known[decays[0].start : decays[-1].stop].mean()) > least


def _begins_at_rest(swing: Swing) -> bool:
    """Return whether the swing in the first half window is quiet."""
    return bool(swing.before[swing.window // 2] < QUIET * swing.largest)


def _are_plainly_releases(swing: Swing, rests: list[slice], decays: list[slice]) -> bool:
    """Return whether the decays are long, and each begins far above the end of the last, and not far below any other.

    A record that begins in motion needs so much. It is more often shaken, or one decay of several modes.
    """
    firsts = swing.after[[decay.start for decay in decays]]
    lasts = swing.before[[decay.stop - 1 for decay in decays]]
    are_long = all(decay.stop - decay.start > _LONG_DECAY * swing.window for decay in decays)
    are_alike = np.all(firsts[1:] > _RISE * lasts[:-1]) and firsts.min() > firsts.max() / 2
    is_several = len(decays) > 1 or bool(rests)
    return bool(is_several and are_long and are_alike)


def _decays_only_forwards(swing: Swing, rise: float) -> bool:
    """Return whether little would decay if played backwards. Beats and random swells look the same both ways."""
    backwards = swing.backwards()
    starts, stops = _calm_stretches(backwards, rise)
    is_a_swell = _ring_down(backwards, starts, stops)
    return _share_in(backwards, _slices(starts[is_a_swell], stops[is_a_swell])) < 1 - _IN_DECAYS


def _share_in(swing: Swing, stretches: list[slice]) -> float:
    """Return the share of the motion's energy that lies in some stretches."""
    energy = swing.lasting**2
    return float(sum(energy[stretch].sum() for stretch in stretches) / (energy.sum() or 1.0))


def _calm_stretches(swing: Swing, rise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and the stops of the calm stretches, which lie between the upsets.

    In an upset the swing leaps up by the factor `rise`, or drops at once.
    """
    before, after, window = swing.before, swing.after, swing.window
    least = MATTERS * swing.largest
    is_rise = swing.is_sure & (after > rise * before) & (after - before > least * (rise - 1) / (_RISE - 1))
    is_drop = swing.is_sure & (before > _DROP * after) & (before - after > least / 2)
    is_drop &= np.r_[np.zeros(window), before[:-window]] < _STEADY_FALL * before

    # A rise lasts until the readings have been to both ends of the wider swing. A drop begins before it shows.
    is_wider = np.r_[before < (1 - MATTERS) * after, False]
    is_upset = is_rise | is_drop
    if _begins_at_rest(swing):  # a rise may have begun before the windows are sure
        is_upset[: swing.is_sure.argmax()] = is_rise[swing.is_sure.argmax()]
    rise_ends = np.flatnonzero(is_rise[:-1] & ~is_rise[1:])
    caught_up = np.flatnonzero(~is_wider)
    true_ends = np.minimum(caught_up[np.searchsorted(caught_up, rise_ends)], rise_ends + window)
    drop_starts = np.flatnonzero(~is_drop[:-1] & is_drop[1:])
    is_upset |= _is_within(len(swing), rise_ends, true_ends)
    is_upset |= _is_within(len(swing), (drop_starts - window // 2).clip(0), drop_starts + 1)

    upsets = np.flatnonzero(np.diff(np.r_[False, is_upset, False])).reshape(-1, 2)  # over (upset, start or stop)
    # Either shows for much of a window. What is far briefer is a wiggle of several modes.
    upsets = upsets[upsets[:, 1] - upsets[:, 0] > window / 3]
    starts, stops = np.r_[0, upsets[:, 1]], np.r_[upsets[:, 0], len(swing)]
    return starts[starts < stops], stops[starts < stops]


def _ring_down(swing: Swing, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return for each stretch whether it is long enough for a decay, and the highest swings of its parts ring down.

    The last window is left out, since the swing after it lies beyond the stretch.
    """
    is_a_decay = stops - starts >= _SHORTEST_DECAY * swing.window
    starts, lengths = starts[is_a_decay, None], (stops - starts)[is_a_decay, None]

    # The parts of `np.array_split`, over (stretch, part). A stretch with fewer parts than others repeats its last.
    counts = np.minimum(lengths // swing.window, _LONG_DECAY)
    size, longer_ones = np.divmod(lengths - swing.window, counts)
    numbers = np.minimum(np.arange(_LONG_DECAY), counts - 1)
    firsts = starts + numbers * size + np.minimum(numbers, longer_ones)
    ends = firsts + size + (numbers < longer_ones)

    is_a_decay[is_a_decay] = rings_down(_highest(swing.after, firsts, ends), least_fall=MATTERS)
    return is_a_decay


def _highest(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return `values[start:stop].max()` for each start and stop. A long shaken record has hundreds of stretches."""
    bounds = np.stack([starts, stops], axis=-1).ravel()
    return np.maximum.reduceat(np.append(values, 0), bounds)[::2].reshape(starts.shape)


def _is_within(length: int, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return for each of `length` moments whether it lies from some start up to its stop. They may overlap."""
    begun, over = (np.bincount(moments, minlength=length + 1).cumsum()[:length] for moments in (starts, stops))
    return begun > over


def _slices(starts: np.ndarray, stops: np.ndarray) -> list[slice]:
    return list(map(slice, starts.tolist(), stops.tolist()))


def _is_a_blow(swing: Swing, upset: slice) -> bool:
    """Return whether the swing came unannounced. A hand first stops the mass, draws it aside and holds it.

    A blow shows one window ahead, and within three quarters of a period the readings have been to both ends.
    """
    later = min(upset.stop + swing.window, len(swing) - 1)
    was_aside = np.linalg.norm(swing.middle[:, upset.start] - swing.middle[:, later]) > swing.after[upset.stop] / 4
    if was_aside or upset.stop - upset.start > _LONGEST_BLOW * swing.window:
        return False
    lull = swing.brief[upset.start : upset.start + swing.window].min()
    return bool(lull > swing.before[upset.start] / _DROP - MATTERS / 4 * swing.after[upset.stop])


def _interruption(swing: Swing, so_far: list[Beginning], moment: int, is_a_blow: bool) -> Beginning:
    """Return the beginning of a blow or of handling that shows at some moment."""
    if is_a_blow:
        return Activity.STRUCK, moment
    if so_far and so_far[-1][0].is_motion:
        moment -= min(_HAND_BEFORE * swing.window, round(_HANDLED_BEFORE * (moment - so_far[-1][1])))
    return Activity.HANDLED, moment
