"""From whatever holds a user's data to a Recording."""

from pathlib import Path
from typing import Any

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.settings import Settings


def read(source: Any, settings: Settings) -> Recording:
    sources = source if isinstance(source, list | tuple) else [source]
    blocks = [block for each in sources for block in _blocks(each, settings)]
    names = [name for name in blocks[0][1] if name not in settings.inputs]
    coordinates = settings.coordinates or tuple(name for name in names if not name.endswith("_t"))
    velocities = dict(zip(coordinates, settings.velocities or [f"{q}_t" for q in coordinates], strict=True))
    has_velocities = all(name in names for name in velocities.values())
    chosen = {name: name for name in coordinates + settings.inputs}
    chosen |= {f"{q}_t": name for q, name in velocities.items() if has_velocities}
    batches, first, samples = [], 0, 0
    for time, signals, _ in blocks:
        values = {name: np.asarray(signals[header], float) for name, header in chosen.items()}
        shape = values[coordinates[0]].shape
        if time is None and not settings.rate:
            raise StochlagError("there is no time column; give rate=HZ")
        time = np.arange(shape[1]) / settings.rate if settings.rate else time
        size = max(1, 500_000 // int(np.prod(shape[1:])))
        for row in range(0, shape[0], size):
            batches.append(Batch(first + row, time, {k: v[row : row + size] for k, v in values.items()}))
        first, samples = first + shape[0], samples + shape[0] * shape[1]
    return Recording(
        coordinates,
        tuple(batches),
        first,
        samples,
        has_velocities,
        settings.inputs,
        settings.angles,
        blocks[0][2],
    )


def _blocks(source: Any, settings: Settings) -> list[tuple[Any, dict[str, np.ndarray], Any]]:
    if isinstance(source, str | Path):
        if Path(source).suffix == ".npy":
            return [(None, {"x": np.load(source)[None]}, None)]
        if Path(source).suffix not in (".zarr", ".nc"):
            import pandas as pd

            table = pd.read_csv(source).dropna(axis=1, how="all")
            runs = [run for _, run in table.groupby("realization")] if "realization" in table else [table]
            time = settings.time or next((name for name in ("t", "time") if name in table), None)
            names = [name for name in table if name not in (time, "realization")]
            return [
                (run[time].to_numpy() if time else None, {q: run[q].to_numpy()[None] for q in names}, None)
                for run in runs
            ]
        import xarray as xr

        options = {"engine": "zarr", "consolidated": False} if Path(source).is_dir() else {}
        source = xr.open_dataset(source, **options)
    signals = {name: source[name].values for name in sorted(source.data_vars)}
    return [(source["time"].values, signals, source["x"].values if "x" in source.dims else None)]
