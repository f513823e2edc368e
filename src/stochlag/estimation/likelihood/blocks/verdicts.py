"""What the search for blocks cannot settle, or cannot mend, in words."""

from stochlag.mechanics.model import Caution

_NAMES = {
    "coloured_force": "a random force with a memory",
    "band_force": "a random force in a narrow band",
    "lag": "a sensor that lags",
    "exposure": "a camera's exposure",
    "coloured_noise": "a sensor's coloured noise",
    "drift": "a drifting zero",
    "hum": "a hum in the sensor",
    "drive": "a drive that was not recorded",
    "delay": "a delay",
    "hold": "an input that is held between samples",
    "input_noise": "a noisy input",
    "common_force": "one force for all coordinates",
    "term": "a force that follows a rate, such as a gyroscopic one",
}
# The measurement that would show whether a block is there.
_TESTS = {
    "hum": "Record with the mass clamped: a hum stays, and a drive's motion goes.",
    "coloured_noise": "Record with the mass clamped, which leaves the sensor's own noise.",
    "drift": "Record with the mass clamped, which leaves the sensor's own drift.",
    "lag": "Measure the sensor's response to a step, or add a faster sensor.",
    "exposure": "Look up the camera's exposure, or film with a shorter one.",
    "delay": "Feed one signal to both channels, which shows their timing.",
    "hold": "Log the input faster than it is updated.",
}
_EITHER_PEAK = "Release the system and record its free decay, which shows only the true mode."

TWO_RESONANCES = Caution(
    "ambiguous_block",
    "The spectrum has two resonances, and the data cannot tell which is the system's and which the random force's. "
    f"{_EITHER_PEAK} Then give the force's as blocks.band_force=FREQUENCY.",
)
STEADY_SINE = Caution(
    "unrecorded_drive",
    "The motion is a steady sine, which neither decays nor wanders. It is fitted as a frictionless oscillator, but a "
    "drive that was not recorded would look the same, whatever the system. Record the drive as an input, or switch it "
    "off and record the decay.",
)
UNMENDED = {
    "drive": Caution(
        "unrecorded_drive",
        "A line in the spectrum of the residuals points to a periodic drive or a hum, which no steady sinusoid "
        "describes. The friction and the volatility may be biased. Record the drive as an input, or switch it off.",
    ),
    "delay": Caution(
        "channel_delay",
        "The signals fit better with one of them shifted in time, but no constant delay mends the residuals. Couplings "
        "and friction may be biased. Record all signals with one clock.",
    ),
}
UNMENDED["hum"] = UNMENDED["drive"]


def feedback(name: str) -> Caution:
    return Caution(
        "feedback",
        f"The input {name} follows the readings, as a controller's does, but it does not fit as one that is held "
        "between samples. The friction may then be biased. Log at the controller's own rate.",
    )


def near_miss(kind: str) -> Caution:
    return Caution(
        "ambiguous_block",
        f"The data hint at {_NAMES[kind]}, but too faintly for it to be taken. If it is there, the friction and the "
        f"volatility are off by a few errors. Compare with blocks.{kind}=on, or record for longer.",
    )


def tie(chosen: str, rival: str) -> Caution:
    test = _TESTS.get(rival) or _TESTS.get(chosen) or _EITHER_PEAK
    return Caution(
        "ambiguous_block",
        f"The data cannot tell {_NAMES[chosen]}, which is taken, from {_NAMES[rival]}. {test} Then say which it is, "
        f"as with blocks.{chosen}=off.",
    )
