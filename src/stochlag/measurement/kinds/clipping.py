"""A sensor that cannot read beyond a `level`, called its rail. `side` is 1 for an upper rail, and −1 for a lower one.

The clipped samples are left out, but an accelerometer's are restored from their neighbours.
"""

from stochlag.measurement.kind import BlockKind, Setting
from stochlag.mechanics.model import Caution


class ClippingKind(BlockKind):
    name = "clipping"
    values = ("level", "side")
    noun = "a rail"
    sentence = "sensor {signal} is clipped at {level}"
    warning = Caution(
        "clipped",
        "The sensor {signal} is clipped at {level:.4g}, so the model is a guess beyond that level. Widen the sensor's "
        "range.",
    )
    setting = Setting.NOTHING
    is_surveyed = True
