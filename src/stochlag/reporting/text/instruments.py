"""A model's blocks in words, for the terminal, the notebook and the report alike."""

import math

from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import PUMPS, Model
from stochlag.mechanics.number_words import is_in_seconds, period_unit
from stochlag.reporting.formulas.typeset import measured_text, text
from stochlag.reporting.text.modes import Pace, frequency_unit

_DIGITS = 4  # of a value that was not fitted


def block_lines(model: Model) -> list[str]:
    """Return a line for each block, but for sticking and pumps, which have sections of their own."""
    return [block_line(block, model) for block in model.blocks if block.kind not in ("sticking", *PUMPS)]


def block_line(block: BlockRecord, model: Model) -> str:
    """Return the sentence of a block's kind, filled in with the block's values and the model's units."""
    kind, values, errors = KINDS[block.kind], dict(block.values), dict(block.errors)
    if "sine" in values:  # a tone is told by its amplitude
        values["size"] = math.hypot(values["sine"], values["cosine"])
        # An error of the phase enters both, and only the smaller is sure to be the amplitude's.
        errors["size"] = min(errors.get("sine", 0.0), errors.get("cosine", 0.0))
    words = {
        "signal": block.signal,
        "s": "s" if is_in_seconds(model) else "units of time",
        "second": "second" if is_in_seconds(model) else "unit of time",
        "Hz": frequency_unit(model),
    }
    for name, value in (values | kind.words(values, block.signal in model.inputs)).items():
        words[name] = value if isinstance(value, str) else _value_words(value, errors.get(name, 0.0))
    if period_unit(values.get("frequency", 0.0), is_in_seconds(model)):  # so slow that it is told by its period
        pace = Pace.of(model, values["frequency"], errors.get("frequency", 0.0))
        words |= {"frequency": pace.prefix + text(pace.number), "Hz": pace.unit}
    return kind.sentence.format(**words)


def _value_words(value: float, error: float) -> str:
    return measured_text(value if error else float(f"{value:.{_DIGITS}g}"), error)
