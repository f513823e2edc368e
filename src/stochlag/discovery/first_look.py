"""What the first readings show before any search: whether they are worth its full budget, and a body on a belt."""

from collections.abc import Iterator

from stochlag.data.recording import Batch, Recording
from stochlag.discovery.limits import EFFORT
from stochlag.errors import StochlagError
from stochlag.mechanics.model import Caution
from stochlag.settings import Settings
from stochlag.signatures import signatures_of
from stochlag.signatures.dwelling import ride_in
from stochlag.signatures.pure_tones import is_a_square_wave

_LOOKED_AT = 50_000  # samples
_LONG = 4000  # samples. In fewer, the peak of a short decay may not stand out from chance


def budget_for(recording: Recording, settings: Settings) -> float:
    """Return the work that the search may do. Readings that are unlike any oscillator's get a quick search."""
    if settings.effort == "normal" and _is_unlike_an_oscillator(recording):
        settings = settings.model_copy(update={"effort": "quick"})
    return EFFORT.budget(recording, settings)


def belt_cautions(recording: Recording) -> Iterator[Caution]:
    """Yield a warning if a coordinate sticks to something that moves, which no model here can describe."""
    if recording.is_field:
        return
    first = _first_readings(recording)
    for name in recording.coordinates:
        if name in first.signals and (ride := ride_in(first.time, first.signals[name][0])):
            yield Caution(
                "sticking",
                f"For {100 * ride.share:.0f} % of the time {name} moves at one steady speed, {ride.speed:.3g}, as a "
                "body does that sticks to a moving belt. No term describes that, so the formulas only mimic it. Stop "
                "the belt and shake the body, or record its free decay.",
            )
            return


def _is_unlike_an_oscillator(recording: Recording) -> bool:
    """Return whether readings with no known cause are a square wave, or a long record whose spectrum has no peak."""
    if recording.inputs or recording.is_field or recording.has_velocities:
        return False
    first = _first_readings(recording)
    if is_a_square_wave(first.signals[recording.channels[0]][0]):
        return True
    if len(first.time) < _LONG or len(recording.channels) > 1:
        return False
    try:
        return not any(signatures_of(recording.sample(_LOOKED_AT, 1)).peaks)
    except StochlagError:  # its gaps leave no stretch for a spectrum
        return False


def _first_readings(recording: Recording) -> Batch:
    return recording.loaders[0]().part(slice(0, 1), slice(_LOOKED_AT))
