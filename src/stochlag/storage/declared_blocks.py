"""The blocks that a system file declares, checked."""

from collections.abc import Mapping, Sequence

from stochlag.errors import StochlagError, suggestion
from stochlag.measurement.kind import BlockKind, Place
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import QUANTITIES, BlockRecord, Channel


def declare_blocks(
    key: str, given: Mapping[str, float], coordinates: Sequence[str], channels: Sequence[str], inputs: Sequence[str]
) -> list[BlockRecord]:
    """Return the blocks that one entry under `blocks` declares, with the values that are `given`.

    `key` is KIND or SIGNAL.KIND, as in the settings. Without a signal, every signal that can have the kind gets one.
    """
    signal, _, kind = key.rpartition(".")
    if kind not in KINDS:
        raise StochlagError(f"there is no block {kind!r:.40}; {suggestion(kind, KINDS)}")
    if KINDS[kind].written_otherwise:
        raise StochlagError(KINDS[kind].written_otherwise)
    known = _possible_owners(KINDS[kind], coordinates, channels, inputs)
    if signal and signal not in known:
        raise StochlagError(f"{signal!r:.40} can have no {kind}; {suggestion(signal, known)}")
    if kind == "delay" and not signal:
        raise StochlagError(f"say whose it is, as in {known[-1]}.delay")

    values = _checked_values(kind, given)
    owners = [signal] if signal else known
    return [BlockRecord(kind, owner, dict(values)) for owner in owners]


def _possible_owners(
    kind: BlockKind, coordinates: Sequence[str], channels: Sequence[str], inputs: Sequence[str]
) -> list[str]:
    """Return the signals that can have a kind of block, or raise an error if there is none."""
    channels = [name for name in channels if Channel.of_name(name).order in kind.orders]
    if not channels and kind.places == (Place.CHANNEL,):
        quantities = " or ".join(QUANTITIES[order] for order in kind.orders)
        raise StochlagError(f"only a channel that reads the {quantities} can have it; declare one under sensors")
    places = {Place.COORDINATE: coordinates, Place.CHANNEL: channels, Place.INPUT: inputs, Place.NONE: [""]}
    owners = [name for place in kind.places for name in places[place]]
    if not owners:
        raise StochlagError("only an input can have it; declare one under inputs")
    return owners


def _checked_values(kind: str, given: Mapping[str, float]) -> dict[str, float]:
    """Return all of a block's values, with the defaults. The empty name in `given` stands for the first."""
    names = KINDS[kind].values
    values = dict(KINDS[kind].defaults) | {name or names[0]: value for name, value in given.items()}
    if kind == "clipping":
        values.setdefault("side", 1.0 if values.get("level", 0.0) > 0 else -1.0)
    if not set(given) - {""} <= set(names) <= set(values):
        raise StochlagError(f"its values are {{{', '.join(names)}}}; give just these")
    for name in KINDS[kind].positive:
        if not values[name] > 0:
            raise StochlagError(f"its {name} must be positive; to have none, leave the block out")
    return {name: values[name] for name in names}
