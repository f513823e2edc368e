"""Several sources as one recording: further realizations, or further channels on clocks of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochlag.data.clocks import have_common_time, merged_times
from stochlag.data.readers.conditions import Part, common_constants, join_condition
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError


def join_parts(parts: Sequence[Part], labels: Sequence[str]) -> Part:
    """Return several sources as one. They are channels of one record if they share no signal, and else further runs."""
    recordings = [part.recording for part in parts]
    words = dict.fromkeys(word for part in parts for word in part.conditions)
    if _share_no_signal(recordings):
        # They are one run, so any of them may state its conditions.
        conditions = {
            word: join_condition(word, [part], [label])
            for part, label in zip(parts, labels, strict=True)
            for word in part.conditions
        }
        return Part(_join_channels(recordings, labels), conditions, {})
    conditions = {word: join_condition(word, parts, labels) for word in words}
    return Part(_join_runs(recordings, labels), conditions, common_constants(parts))


def _share_no_signal(parts: Sequence[Recording]) -> bool:
    signals = [name for part in parts for name in (*part.channels, *part.inputs)]
    return len(parts) > 1 and len(set(signals)) == len(signals) and not any(part.is_field for part in parts)


def _join_channels(parts: Sequence[Recording], labels: Sequence[str]) -> Recording:
    """Return one record that has the signals of all sources."""
    for part, label in zip(parts, labels, strict=True):
        if part.realizations > 1:
            raise StochlagError(
                f"{label} shares no signal with the other files, and holds several records; give files of the same "
                "signals the same headers, or put each record's channels into one file"
            )
    rate = max(part.rate for part in parts)
    batch = _merge_batches(parts, labels, rate)

    def gathered(field: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in parts for name in getattr(part, field)))

    notes = [f"{label}: {note}" for part, label in zip(parts, labels, strict=True) for note in part.notes]
    return Recording(
        coordinates=gathered("coordinates"),
        loaders=(batch,),
        realizations=1,
        samples=len(batch.time),
        channels=gathered("channels"),
        inputs=gathered("inputs"),
        angles=gathered("angles"),
        units={name: unit for part in reversed(parts) for name, unit in part.units.items()},
        notes=("the files share no signal, so they are the channels of one record", *notes),
        rate=rate,
    )


def _merge_batches(parts: Sequence[Recording], labels: Sequence[str], rate: float) -> Batch:
    """Return the signals at the stamps of all sources, with NaN where one was not read. `rate` is the highest."""
    batches = [part.loaders[0]() for part in parts]
    epoch = min(part.epoch for part in parts)
    clocks = [batch.time + (part.epoch - epoch) for batch, part in zip(batches, parts, strict=True)]
    if not have_common_time(clocks):
        raise StochlagError(
            f"{labels[0]} and {labels[1]} share no signal and no stretch of time; give further records the same "
            "headers, and further channels the same zero of time"
        )
    time, places = merged_times(clocks, 1 / rate)
    signals = {}
    for batch, rows in zip(batches, places, strict=True):
        for name, values in batch.signals.items():
            signals[name] = np.full((1, len(time)), np.nan)
            signals[name][:, rows] = values
    return Batch(0, time, signals)


def _join_runs(parts: Sequence[Recording], labels: Sequence[str]) -> Recording:
    """Return the realizations of all sources, with the channels that they all have."""
    first, loaders, count = parts[0], list(parts[0].loaders), parts[0].realizations
    channels = tuple(name for name in first.channels if all(name in part.channels for part in parts))
    for part, label in zip(parts[1:], labels[1:], strict=True):
        _check_alike(part, label, first, labels[0], channels)
        loaders += part.through(_Numbering(first.first + count - part.first)).loaders
        count += part.realizations
    samples = sum(part.samples for part in parts)
    return replace(first, loaders=tuple(loaders), realizations=count, samples=samples, channels=channels)


def _check_alike(part: Recording, label: str, first: Recording, first_label: str, shared: Sequence[str]) -> None:
    """Refuse a source with other signals, sensors or units than the first. `shared` are the channels that all have."""
    is_each_read = all({name, f"{name}_t", f"{name}_tt"} & set(shared) for name in first.coordinates)
    if sorted(part.coordinates + part.inputs) != sorted(first.coordinates + first.inputs) or not is_each_read:
        raise StochlagError(
            f"{label} has the signals {', '.join(part.channels + part.inputs)}, and {first_label} has "
            f"{', '.join(first.channels + first.inputs)}; give them the same headers"
        )
    if not (np.array_equal(part.space, first.space) and np.array_equal(part.across, first.across)):  # type: ignore[arg-type]
        raise StochlagError(f"{label} has other sensors than {first_label}; fit them apart")
    for name in set(part.units) & set(first.units):
        if part.units[name] != first.units[name]:
            raise StochlagError(
                f"{label} has {name} in {part.units[name]}, and {first_label} in {first.units[name]}; "
                "save them in one unit"
            )


@dataclass(frozen=True)
class _Numbering:
    """Shifts the numbers of a batch's realizations, so that they follow those of the sources before."""

    offset: int

    def __call__(self, batch: Batch) -> Batch:
        return replace(batch, first=batch.first + self.offset)
