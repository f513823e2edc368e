"""Several sources as one recording: further realizations, or further channels on clocks of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochlag.data.clocks import merged_times
from stochlag.data.readers.conditions import Part, common_constants, of_all_runs
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError


def joined(parts: Sequence[Part], labels: Sequence[str]) -> Part:
    recordings = [part.recording for part in parts]
    words = dict.fromkeys(word for part in parts for word in part.conditions)
    if _share_no_signal(recordings):
        # They are one run, so any of them may state its conditions.
        conditions = {
            word: of_all_runs(word, [part], [label])
            for part, label in zip(parts, labels, strict=True)
            for word in part.conditions
        }
        return Part(_side_by_side(recordings, labels), conditions, {})
    conditions = {word: of_all_runs(word, parts, labels) for word in words}
    return Part(_one_after_another(recordings, labels), conditions, common_constants(parts))


def _share_no_signal(parts: Sequence[Recording]) -> bool:
    signals = [name for part in parts for name in (*part.channels, *part.inputs)]
    return len(parts) > 1 and len(set(signals)) == len(signals) and not any(part.is_field for part in parts)


def _side_by_side(parts: Sequence[Recording], labels: Sequence[str]) -> Recording:
    for part, label in zip(parts, labels, strict=True):
        if part.realizations > 1:
            raise StochlagError(
                f"{label} shares no signal with the other files, and holds several records; give files of the same "
                "signals the same headers, or put each record's channels into one file"
            )
    batches = [part.loaders[0]() for part in parts]
    epoch = min(part.epoch for part in parts)
    clocks = [batch.time + (part.epoch - epoch) for batch, part in zip(batches, parts, strict=True)]
    if max(clock[0] for clock in clocks) >= min(clock[-1] for clock in clocks):
        raise StochlagError(
            f"{labels[0]} and {labels[1]} share no signal and no stretch of time; give further records the same "
            "headers, and further channels the same zero of time"
        )
    rate = max(part.rate for part in parts)
    time, places = merged_times(clocks, 1 / rate)
    signals = {}
    for batch, rows in zip(batches, places, strict=True):
        for name, values in batch.signals.items():
            signals[name] = np.full((1, len(time)), np.nan)
            signals[name][:, rows] = values

    def gathered(field: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in parts for name in getattr(part, field)))

    notes = [f"{label}: {note}" for part, label in zip(parts, labels, strict=True) for note in part.notes]
    return Recording(
        coordinates=gathered("coordinates"),
        loaders=(Batch(0, time, signals),),
        realizations=1,
        samples=len(time),
        channels=gathered("channels"),
        inputs=gathered("inputs"),
        angles=gathered("angles"),
        units={name: unit for part in reversed(parts) for name, unit in part.units.items()},
        notes=("the files share no signal, so they are the channels of one record", *notes),
        rate=rate,
    )


def _one_after_another(parts: Sequence[Recording], labels: Sequence[str]) -> Recording:
    first, loaders, count = parts[0], list(parts[0].loaders), parts[0].realizations
    channels = tuple(name for name in first.channels if all(name in part.channels for part in parts))
    for part, label in zip(parts[1:], labels[1:], strict=True):
        is_each_read = all({name, f"{name}_t", f"{name}_tt"} & set(channels) for name in first.coordinates)
        if sorted(part.coordinates + part.inputs) != sorted(first.coordinates + first.inputs) or not is_each_read:
            raise StochlagError(
                f"{label} has the signals {', '.join(part.channels + part.inputs)}, and {labels[0]} has "
                f"{', '.join(first.channels + first.inputs)}; give them the same headers"
            )
        if not (np.array_equal(part.space, first.space) and np.array_equal(part.across, first.across)):  # type: ignore[arg-type]
            raise StochlagError(f"{label} has other sensors than {labels[0]}; fit them apart")
        for name in set(part.units) & set(first.units):
            if part.units[name] != first.units[name]:
                raise StochlagError(
                    f"{label} has {name} in {part.units[name]}, and {labels[0]} in {first.units[name]}; "
                    "save them in one unit"
                )
        loaders += part.through(_Numbering(first.first + count - part.first)).loaders
        count += part.realizations
    samples = sum(part.samples for part in parts)
    return replace(first, loaders=tuple(loaders), realizations=count, samples=samples, channels=channels)


@dataclass(frozen=True)
class _Numbering:
    offset: int

    def __call__(self, batch: Batch) -> Batch:
        return replace(batch, first=batch.first + self.offset)
