"""Advice on the roles that were guessed. A wrong role gives a wrong model, and often only after a long fit."""

import re
from collections.abc import Sequence

from stochlag.data.readers.headers.labels import words_of
from stochlag.data.readers.roles.angles import is_named_as_an_angle
from stochlag.data.recording import Recording
from stochlag.mechanics.instruments import Channel
from stochlag.settings import Settings
from stochlag.wording import first_few

_DRIVE = re.compile(r"f[xyz]?\d*|(force|torque|kraft|hammer|shaker|excitation|drive|input)\d*")
_MOST_LISTED = 6  # names in a sentence


def hints_on(recording: Recording, settings: Settings) -> list[str]:
    """Return the sentences that a user should read before the fit begins. Each names the setting that it is about."""
    if len(recording.coordinates) == 1:
        return []
    channels = [Channel.named(name, recording.coordinates) for name in recording.channels]
    are_roles_guessed = not (settings.coordinates or settings.velocities or settings.accelerations)
    hints = [
        _on_drives(recording.coordinates) if are_roles_guessed else "",
        _on_positions(channels) if are_roles_guessed else "",
        _on_angles(recording, channels) if not recording.angles else "",
        _on_modes(channels) if settings.estimator == "auto" and not settings.band else "",
    ]
    return [hint for hint in hints if hint]


def _on_drives(coordinates: Sequence[str]) -> str:
    """Point to coordinates that are named like forces. A hammer's channel may have the accelerometers' unit."""
    drives = [name for name in coordinates if any(map(_DRIVE.fullmatch, words_of(name)[:1]))]
    if not 0 < len(drives) < len(coordinates):
        return ""
    return (
        f"Named like a force, but read as a motion: {first_few(drives, _MOST_LISTED)}. "
        "If that drives the system, stop now, and name its column in inputs=[…]."
    )


def _on_positions(channels: Sequence[Channel]) -> str:
    """Point to the columns that are positions only by default. One whose rate was found is surely a position."""
    with_rates = {channel.coordinate for channel in channels if channel.order}
    lone = [channel.name for channel in channels if channel.coordinate not in with_rates]
    if not lone:
        return ""
    return (
        f"Taken for {'a position' if len(lone) == 1 else 'positions'}: {first_few(lone, _MOST_LISTED)}. "
        "If that is wrong, stop now, and name the columns that you want in coordinates=[…] or accelerations=[…], "
        "and any force in inputs=[…]."
    )


def _on_angles(recording: Recording, channels: Sequence[Channel]) -> str:
    """Point to undeclared angles. Terms that couple two links, such as the cosine between them, need declared ones."""
    positions = [channel.name for channel in channels if not channel.order]
    angles = [name for name in positions if is_named_as_an_angle(name) or recording.units.get(name) == "rad"]
    if not angles:
        return ""
    return f"If the swings are wide, as in a double pendulum, stop now, and add angles=[{','.join(angles)}]."


def _on_modes(channels: Sequence[Channel]) -> str:
    """Point to the modal analysis, if all channels are accelerations."""
    if any(channel.order != 2 for channel in channels):
        return ""
    return "If the fit takes minutes and you want only a structure's modes, use estimator=spectral."
