"""What the rules need to know: each job's inputs, its task and its size.

A task is JSON text with just the settings that its stage uses and a hash of its source, so Snakemake
runs a job again exactly when its task changes.
"""

import glob
import json
import math
import os
import shlex
import sys
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from stochlag.errors import StochlagError
from stochlag.mechanics.system import System
from stochlag.mechanics.variation import state_names
from stochlag.pipeline.config import ConfigFolder
from stochlag.pipeline.fingerprints import data_stamp, source_hash
from stochlag.pipeline.load import Load, numbers_in
from stochlag.pipeline.schedulers import check_installed
from stochlag.settings import Settings

SHARD_NUMBERS = 250_000_000  # 2 GB
_UNPACKED = 10  # bytes of memory for a byte of a user's file, while it is read


def task(stage: str, **values: Any) -> str:
    return json.dumps({**values, "source": source_hash(stage)})


def described(system: System, *left_out: str) -> dict[str, Any]:
    return system.model_dump(mode="json", exclude={"discovery", *left_out}, exclude_defaults=True)


def check_terms(system: System, settings: Settings, label: str) -> None:
    """Refuse users' terms that a simulated system has no names for. Measured data's names are not known yet."""
    library = settings.library
    if not system.data and (library.extra or library.drop or library.keep or library.fixed or library.only):
        from stochlag.library.overrides import Overrides

        try:
            Overrides.of(library, system.coordinates, tuple(system.inputs), system.field is not None)
        except StochlagError as error:
            raise StochlagError(f"{label}: {error}") from None


class Plan:
    def __init__(self, folder: Path, given: Mapping[str, Any]) -> None:
        self.folder = ConfigFolder(folder, given)
        self.config = self.folder.config
        check_installed(self.config.dask.scheduler)
        self.files, self._stamp = cache(self._files), cache(lambda name: data_stamp(self.files(name)))
        self.systems = list(dict.fromkeys(self.config.systems)) or sorted(
            self.folder.names("system"), key=self._complexity
        )
        if not self.systems:
            raise StochlagError(f"{folder.name}/system/ has no .yaml file; add one")
        for name in self.systems:
            check_terms(self.folder.system(name), self.folder.settings(name), f"the library of {name}")
            self.files(name)

    def job(self, name: str) -> Callable[[Any, int], str]:
        """A job's command. Snakemake does not track a parameter that takes `threads`, and here it must not."""
        dask = self.config.dask
        words = [sys.executable, "-P", "-m", "stochlag.pipeline", "--scheduler", dask.scheduler]
        words += ["--workers", str(dask.workers)]
        return lambda wildcards, threads: shlex.join([*words, "--threads", str(threads), name])

    # Files

    def estimators(self, name: str) -> list[str]:
        chosen = self.folder.settings(name).estimator
        system = self.folder.system(name)
        lacks_states = system.sensors and not set(state_names(system.coordinates)) <= set(system.sensors)
        if chosen != "auto" or system.data or lacks_states or self.folder.settings(name).band:
            return [chosen]
        return list(dict.fromkeys(self.config.estimators))

    def shards(self, name: str) -> dict[str, range]:
        """Each shard's suffix and realizations. Measured data are not split."""
        system = self.folder.system(name)
        if not system.sampling:
            return {"": range(0)}
        total = system.sampling.realizations
        count = min(self.config.shards or math.ceil(numbers_in(system) / SHARD_NUMBERS), total)
        return {
            f"-{index}" * (count > 1): range(total * index // count, total * (index + 1) // count)
            for index in range(count)
        }

    def data(self, name: str, shard: str | None = None) -> list[str]:
        shards = self.shards(name) if shard is None else [shard]
        return self.files(name) or [f"results/{name}/ensemble{each}.zarr" for each in shards]

    def leading_data(self, name: str) -> list[str]:
        """The shards that hold the realizations which the survey reads."""
        system, shards = self.folder.system(name), self.shards(name)
        if len(shards) == 1 or not system.sampling:
            return self.data(name)
        from stochlag.library.survey import surveyed

        count = surveyed(system.sampling.samples, system.field is not None)
        return [path for shard, rows in shards.items() if rows.start < count for path in self.data(name, shard)]

    def libraries(self, name: str) -> list[str]:
        return [f"results/{name}/library{shard}.zarr" for shard in self.shards(name)]

    def models(self, first_only: bool = False) -> list[str]:
        return [
            f"results/{name}/{estimator}/model.json"
            for name in self.systems
            for estimator in self.estimators(name)[: 1 if first_only else None]
        ]

    def predictions(self) -> list[str]:
        """Those that the figures draw: the truth's and the first estimator's."""
        return [
            f"results/{name}/{origin}/prediction.zarr"
            for name in self.systems
            for origin in ["truth"] * (not self.files(name)) + self.estimators(name)[:1]
        ]

    def stage_outputs(self) -> list[str]:
        stores = [path for name in self.systems for path in self.data(name) + self.libraries(name)]
        stages = ("lagrangian.json", "volatility.json", "model.json")
        models = [str(Path(model).with_name(stage)) for model in self.models() for stage in stages]
        return stores + models + self.predictions()

    # Tasks

    def simulate_task(self, name: str, shard: str) -> str:
        system = described(self.folder.system(name), "title", "prediction", "paper")
        rows = self.shards(name)[shard]
        return task("simulation", system=system, seed=self.config.seed, realizations=[rows.start, rows.stop])

    def library_task(self, name: str) -> str:
        is_modal = self.folder.settings(name).estimator == "spectral"
        return task("library", **self._reading(name, "selection", *(() if is_modal else ("estimator",))))

    def regression_task(self, name: str, estimator: str) -> str:
        values = self._reading(name)
        values["settings"]["estimator"] = estimator
        return task("regression", **values)

    def derive_task(self) -> str:
        return task("derivation")

    def predict_task(self, name: str) -> str:
        system = described(self.folder.system(name), "title", "paper")
        reading = self._reading(name, "estimator", "selection", "library") if self.files(name) else {}
        return task("prediction", system=system, seed=self.config.seed, **reading)

    def summary_task(self) -> str:
        return task("reporting", systems={name: described(self.folder.system(name)) for name in self.systems})

    def report_task(self) -> str:
        entries = [
            {"title": self.folder.system(name).title or name, "data": self.leading_data(name), **self._reading(name)}
            for name in self.systems
        ]
        return task("reporting", entries=entries)

    # Sizes

    def whole_load(self, name: str) -> Load:
        if self.files(name):
            size = self._stamp(name)[0]
            return Load(size / 8, size * _UNPACKED)
        return Load(numbers_in(self.folder.system(name)))

    def shard_load(self, name: str) -> Load:
        whole = self.whole_load(name)
        return Load(whole.numbers / len(self.shards(name)), whole.held_bytes)

    def _reading(self, name: str, *unused: str) -> dict[str, Any]:
        settings = self.folder.settings(name).model_dump(mode="json", exclude={"report", *unused})
        return {"settings": settings, "measured": self._stamp(name)[1] if self.files(name) else None}

    def _files(self, name: str) -> list[str]:
        """A measured system's files. A name may hold *, ? or ~."""
        found = []
        for pattern in map(os.path.expanduser, self.folder.system(name).data):
            if not (paths := [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))):
                label = self.folder.label(f"system/{name}")
                raise StochlagError(f"{label}: data: there is no {pattern!r}; give its path from {Path.cwd()}")
            found += [os.path.join(".", path) if path[0] == "-" else os.path.normpath(path) for path in paths]
        return list(dict.fromkeys(found))

    def _complexity(self, name: str) -> tuple[float, ...]:
        """Figures and tables go from the simplest system to fields, and end with measured ones."""
        system = self.folder.system(name)
        return (math.inf,) if system.data else (system.field.intervals if system.field else 0, len(system.model.terms))
