"""The names and units by which a recording's signatures are labelled, with a model or with none."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from stochlag.data.recording import Recording
from stochlag.mechanics.model import Model
from stochlag.reporting.formulas.units import unit_of, with_unit


class Signals(NamedTuple):
    """The names of some channels and inputs, with their units."""

    channels: tuple[str, ...]
    inputs: tuple[str, ...]
    units: Mapping[str, str]  # by signal, and for the `time`
    place: str = ""  # of a field's sensor, as words that follow its name

    @classmethod
    def of_a_recording(cls, recording: Recording, place: str = "") -> Self:
        return cls(recording.channels, recording.inputs, recording.units, place)

    @classmethod
    def of_a_model(cls, model: Model, channels: tuple[str, ...], place: str = "") -> Self:
        units = {name: unit_of(model, name) for name in (*channels, *model.inputs, "time")}
        return cls(channels, model.inputs, units, place)

    @property
    def in_seconds(self) -> bool:
        return self.units.get("time") == "s"

    @property
    def frequency_label(self) -> str:
        return f"frequency ({'Hz' if self.in_seconds else 'cycles per unit of time'})"

    def label(self, quantity: str, signal: str) -> str:
        """Return an axis's label, for a quantity that has this signal's unit."""
        return with_unit(quantity, self.units.get(signal))

    def density_label(self, signal: str) -> str:
        unit = self._bracketed(signal) if self.in_seconds else ""
        return with_unit("power density", unit and f"{unit}²/Hz")

    def probability_label(self, signal: str) -> str:
        unit = self._bracketed(signal)
        return with_unit("probability density", unit and f"1/{unit}")

    def response_label(self, channel: str, source: str) -> str:
        """Return the label for the size of a frequency response from the input `source` to a channel."""
        above, below = self._bracketed(channel), self._bracketed(source)
        return with_unit("size", above and below and f"{above}/{below}")

    def _bracketed(self, signal: str) -> str:
        """Return a signal's unit, in brackets unless it is one word."""
        unit = self.units.get(signal, "")
        return unit if unit.isalpha() or not unit else f"({unit})"
