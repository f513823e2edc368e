"""What the user has said of the blocks: `blocks.lag=off`, `blocks.x.hum=on`, or a known value, `blocks.lag=0.15`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError, suggestion
from stochlag.measurement.kind import Place, Setting
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import QUANTITIES, BlockRecord, Channel
from stochlag.settings import Settings

_ALL = "all"


@dataclass(frozen=True)
class BlockSettings:
    by_key: Mapping[tuple[str, str], str | float]  # by kind and signal; an empty signal stands for any

    @classmethod
    def of(cls, settings: Settings, recording: Recording) -> Self:
        """Return the settings of the blocks, and refuse any that does not suit its kind or the recording."""
        signals = {
            Place.CHANNEL: recording.channels,
            Place.INPUT: recording.inputs,
            Place.COORDINATE: recording.coordinates,
            Place.NONE: (),
        }
        by_key: dict[tuple[str, str], str | float] = {}
        for key, setting in settings.blocks.items():
            signal, _, kind = key.rpartition(".")
            if key == _ALL and setting == "off":
                by_key[_ALL, ""] = setting
                continue
            if kind not in KINDS:
                raise StochlagError(f"blocks: there is no block {kind!r:.40}; {suggestion(kind, KINDS)}")
            known = [name for place in KINDS[kind].places for name in signals[place]]
            if signal and signal not in known:
                remedy = suggestion(signal, known) if known else f"write blocks.{kind}"
                raise StochlagError(f"blocks: {signal!r:.40} can have no {kind}; {remedy}")
            if setting != "off":
                _check_setting(key, kind, setting, bool(known))
                _check_quantity(key, kind, [signal] if signal else known)
            by_key[kind, signal] = setting
        return cls(by_key)

    def about(self, kind: str, signal: str) -> str | float | None:
        """Return the setting for a block: "on", "off", a value or None. The most specific key wins."""
        keys = ((kind, signal), (kind, ""), (_ALL, ""))
        return next((self.by_key[key] for key in keys if key in self.by_key), None)

    def forbids(self, block: BlockRecord) -> bool:
        return self.about(block.kind, block.signal) == "off"

    def demands(self, block: BlockRecord) -> bool:
        return self.about(block.kind, block.signal) not in (None, "off")

    def value(self, kind: str, signal: str) -> float | None:
        setting = self.about(kind, signal)
        return setting if isinstance(setting, float) else None

    def with_known_value(self, block: BlockRecord) -> BlockRecord:
        """Return the block with the value that the user gave for it, if any."""
        value = self.value(block.kind, block.signal)
        if value is None:
            return block
        return BlockRecord(block.kind, block.signal, {**block.values, KINDS[block.kind].values[0]: value})

    @property
    def demanded_kinds(self) -> set[str]:
        return {kind for (kind, _), setting in self.by_key.items() if setting != "off"}


def _check_setting(key: str, kind: str, setting: str | float, has_a_signal: bool) -> None:
    """Refuse a setting that its kind of block cannot take."""
    if not has_a_signal and Place.NONE not in KINDS[kind].places:
        raise StochlagError(f"blocks.{key}: only an input can have it; name one with inputs=[…]")
    if KINDS[kind].setting is Setting.NOTHING:
        raise StochlagError(f"blocks.{key}: it is found from the data; it can only be set to off")
    if setting == "on" and KINDS[kind].setting is Setting.VALUE:
        raise StochlagError(f"blocks.{key}: give its {KINDS[kind].values[0]} as a number, or off")
    if isinstance(setting, float) and KINDS[kind].setting is Setting.ON:
        raise StochlagError(f"blocks.{key}: it has no value to give; set it to on or off")
    if isinstance(setting, float) and setting <= 0 and not KINDS[kind].is_signed:
        raise StochlagError(f"blocks.{key}: its {KINDS[kind].values[0]} must be positive; to have none, set it to off")


def _check_quantity(key: str, kind: str, signals: list[str]) -> None:
    """Refuse a block that none of these signals can have, since they read another quantity."""
    orders = KINDS[kind].orders
    if signals and not any(Channel.of_name(name).order in orders for name in signals):
        quantities = " or ".join(QUANTITIES[order] for order in orders)
        raise StochlagError(f"blocks.{key}: only a channel that reads the {quantities} can have it; leave it out")
