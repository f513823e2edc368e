"""What the rules need to know: each job's inputs, its task and its size."""

import glob
import math
import os
import re
import shlex
import sys
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import sympy as sp

from stochlag.errors import StochlagError, prefixing_errors
from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.variation import state_names
from stochlag.pipeline import memory
from stochlag.pipeline.cluster.schedulers import check_installed
from stochlag.pipeline.config import ConfigFolder
from stochlag.pipeline.fingerprints import data_stamp
from stochlag.pipeline.load import Load, numbers_in
from stochlag.pipeline.tasks import task
from stochlag.settings import Settings
from stochlag.storage.system_file import System

SHARD_NUMBERS = 250_000_000  # 2 GB
_MOST_INPUTS = 200  # of a system's files, that Snakemake is told of


def dump_system(system: System, *left_out: str) -> dict[str, Any]:
    """Return a system's keys as plain data for a task. A change of those that are left out then redoes nothing."""
    return system.model_dump(mode="json", exclude={"discovery", *left_out}, exclude_defaults=True)


def may_be_an_input(path: str) -> bool:
    """Whether a rule can have this path as an input. Snakemake cannot escape a {wildcard} or a <variable>."""
    return path.isprintable() and not re.search("[{}<>]", path)


def _check_terms(system: System, settings: Settings, label: str) -> None:
    """Refuse users' terms that a simulated system has no names for. Measured data's names are not known yet."""
    library = settings.library
    if not system.data and (library.adds_terms or library.drop or library.parameters):
        from stochlag.library.overrides import Overrides

        with prefixing_errors(label):
            Overrides.of(library, system.coordinates, tuple(system.inputs), system.domain)


def _suits_the_regressions(system: System, settings: Settings) -> bool:
    """Whether a system is simulated, with every position and velocity recorded, and is linear in its coefficients."""
    lacks_states = system.sensors and not set(state_names(system.coordinates)) <= set(system.sensors)
    if system.data or lacks_states or settings.band or system.domain == PLANE:
        return False
    return not _needs_parameters(system, settings)


def _needs_parameters(system: System, settings: Settings) -> bool:
    """Whether it has a law, such as an orbit's, a stop's or a joint's, that the two regressions cannot fit."""
    model = system.model
    lagrangian, sticks = model.lagrangian, sticking_blocks(model.blocks)
    if settings.library.law_setting or model.states or sticks or lagrangian.has(model.time):
        return True
    if system.field or settings.library.adds_terms:
        return False
    has_a_root = any(not power.exp.is_Integer for power in lagrangian.atoms(sp.Pow))
    return has_a_root or lagrangian.has(sp.Abs, sp.log)


class Plan:
    """The checked config of a workflow folder, and what follows from it for each job.

    `name` is always a system's. A `shard` is a share of its realizations, named by the suffix of its files. Rules that
    earlier releases wrote call these methods, so they keep their names.
    """

    def __init__(self, folder: Path, given: Mapping[str, Any]) -> None:
        self.folder = ConfigFolder(folder, given)
        self.config = self.folder.config
        check_installed(self.config.dask.scheduler)
        self.measured = cache(self._find_files)
        self._stamp = cache(lambda name: data_stamp(self.measured(name)))
        chosen = dict.fromkeys(map(self.folder.system_name, self.config.systems))
        names = list(chosen) or sorted(self.folder.names("system"), key=self._complexity)
        if not names:
            raise StochlagError(f"{folder.name}/system/ has no .yaml file; add one")
        self.campaigns = [name for name in names if self.folder.system(name).file_by_file]
        self.systems = [name for name in names if name not in self.campaigns]  # each of these has one model
        if self.campaigns and not (folder.parent / "workflow/rules/campaign.smk").is_file():
            raise StochlagError(
                f"{self.folder.label(f'system/{self.campaigns[0]}')}: file_by_file needs rules that this older "
                "workflow lacks; write a new one with `stochlag init DIR`, and copy your config into it"
            )
        for name in names:
            _check_terms(self.folder.system(name), self.folder.settings(name), f"the library of {name}")
            self.measured(name)

    def job(self, name: str) -> Callable[[Any, int], str]:
        """Return the function that gives a rule the command of the job `name`.

        It takes `threads`, and Snakemake does not track such a parameter. So a change of the cluster reruns nothing.
        """
        dask = self.config.dask
        words = [sys.executable, "-P", "-m", "stochlag.pipeline", "--scheduler", dask.scheduler]
        words += ["--workers", str(dask.workers)]
        return lambda wildcards, threads: shlex.join([*words, "--threads", str(threads), name])

    # The files that the rules read and write

    def estimators(self, name: str) -> list[str]:
        """Return a system's estimators: the config's list where the paper's regressions apply, or else its own."""
        system, settings = self.folder.system(name), self.folder.settings(name)
        if settings.estimator == "auto" and _suits_the_regressions(system, settings):
            return list(dict.fromkeys(self.config.estimators))
        return [settings.estimator]

    def shards(self, name: str) -> dict[str, range]:
        """Return each shard's suffix and realizations. Measured data are not split."""
        system = self.folder.system(name)
        if not system.sampling:
            return {"": range(0)}
        total = system.sampling.realizations
        count = min(self.config.shards or math.ceil(numbers_in(system) / SHARD_NUMBERS), total)
        if count == 1:
            return {"": range(total)}
        return {f"-{index}": range(total * index // count, total * (index + 1) // count) for index in range(count)}

    def files(self, name: str) -> list[str]:
        """Return the measured files that are a rule's inputs. The task names all files, and has a stamp of all."""
        return list(filter(may_be_an_input, self.measured(name)))[:_MOST_INPUTS]

    def data(self, name: str, shard: str | None = None) -> list[str]:
        """Return a system's measured files, or else the stores of one shard or of all."""
        if self.measured(name):
            return self.files(name)
        shards = self.shards(name) if shard is None else [shard]
        return [f"results/{name}/ensemble{suffix}.zarr" for suffix in shards]

    def leading_data(self, name: str) -> list[str]:
        """Return the shards that hold the realizations which the survey reads."""
        system, shards = self.folder.system(name), self.shards(name)
        if len(shards) == 1 or not system.sampling:
            return self.data(name)
        from stochlag.preparation.survey import realizations_to_survey

        count = realizations_to_survey(system.sampling.samples, len(system.domain.axes))
        return [path for shard, rows in shards.items() if rows.start < count for path in self.data(name, shard)]

    def libraries(self, name: str) -> list[str]:
        """Return the store of each shard's sums over the candidates."""
        return [f"results/{name}/library{shard}.zarr" for shard in self.shards(name)]

    def models(self, first_only: bool = False) -> list[str]:
        """Return each model.json. `first_only` serves the rules that an earlier release wrote into users' folders."""
        return [
            f"results/{name}/{estimator}/model.json"
            for name in self.systems
            for estimator in self.estimators(name)[: 1 if first_only else None]
        ]

    def predictions(self) -> list[str]:
        """Return the predictions that the figures draw: the truth's and the first estimator's."""
        paths = []
        for name in self.systems:
            if not self.measured(name):
                paths.append(f"results/{name}/truth/prediction.zarr")
            paths.append(f"results/{name}/{self.estimators(name)[0]}/prediction.zarr")
        return paths

    def stage_outputs(self) -> list[str]:
        """Return the output of every stage for every system."""
        stores = [path for name in self.systems for path in self.data(name) + self.libraries(name)]
        stages = ("lagrangian.json", "volatility.json", "model.json")
        models = [str(Path(model).with_name(stage)) for model in self.models() for stage in stages]
        return stores + models + self.predictions()

    # The task of each rule: see tasks.py

    def simulate_task(self, name: str, shard: str) -> str:
        system = dump_system(self.folder.system(name), "title", "prediction", "paper")
        rows = self.shards(name)[shard]
        return task("simulation", system=system, seed=self.config.seed, realizations=[rows.start, rows.stop])

    def library_task(self, name: str) -> str:
        unused = ["selection", "mass"]
        if self.folder.settings(name).estimator != "spectral":  # all other estimators share one library
            unused.append("estimator")
        return task("library", **self._reading_task(name, *unused))

    def regression_task(self, name: str, estimator: str) -> str:
        values = self._reading_task(name)
        values["settings"]["estimator"] = estimator
        return task("regression", **values)

    def derive_task(self) -> str:
        return task("derivation")

    def predict_task(self, name: str) -> str:
        system = dump_system(self.folder.system(name), "title", "paper")
        reading = self._reading_task(name, "estimator", "selection", "library", "mass") if self.measured(name) else {}
        return task("prediction", system=system, seed=self.config.seed, **reading)

    def summary_task(self) -> str:
        return task("reporting", systems=self._dump_systems())

    def report_task(self) -> str:
        entries = [{"data": self.leading_data(name), **self._reading_task(name)} for name in self.systems]
        return task("reporting", systems=self._dump_systems(), entries=entries)

    def _dump_systems(self) -> dict[str, dict[str, Any]]:
        return {name: dump_system(self.folder.system(name)) for name in self.systems}

    # The size of each rule's job: see load.py

    def whole_load(self, name: str) -> Load:
        if self.measured(name):
            return Load(sum(self._sizes(name)) / 8, self._read_bytes(name))
        system = self.folder.system(name)
        return Load(numbers_in(system), memory.for_products(system))

    def shard_load(self, name: str) -> Load:
        whole = self.whole_load(name)
        return Load(whole.numbers / len(self.shards(name)), whole.held_bytes)

    def survey_load(self, name: str) -> Load:
        return Load(held_bytes=self.whole_load(name).held_bytes)

    def derive_load(self, name: str) -> Load:
        return Load(held_bytes=memory.for_derivation(self.folder.system(name)))

    def predict_load(self, name: str) -> Load:
        simulating = memory.for_prediction(self.folder.system(name), self._largest_file(name))
        return Load(held_bytes=self._read_bytes(name) + simulating)

    def figures_load(self) -> Load:
        drawing = [memory.for_figures(self.folder.system(name), self._largest_file(name)) for name in self.systems]
        return Load(held_bytes=sum(drawing))

    def report_load(self) -> Load:
        """It holds all systems' data at once, and simulates one system after another."""
        simulating = [memory.for_report(self.folder.system(name), self._largest_file(name)) for name in self.systems]
        return Load(held_bytes=sum(map(self._read_bytes, self.systems)) + max(simulating))

    def _sizes(self, name: str) -> list[int]:
        return self._stamp(name)[0]

    def _largest_file(self, name: str) -> int:
        return max(self._sizes(name), default=0)

    def _read_bytes(self, name: str) -> float:
        return sum(map(memory.for_reading, self.measured(name), self._sizes(name)))

    def _reading_task(self, name: str, *unused: str) -> dict[str, Any]:
        """Return the part of a task that says how the data are read, without the settings that are `unused`."""
        settings = self.folder.settings(name).model_dump(mode="json", exclude={"report", *unused})
        files = self.measured(name)
        return {"settings": settings, "files": files, "measured": self._stamp(name)[1] if files else None}

    def _find_files(self, name: str) -> list[str]:
        """Return a measured system's files. A name may hold *, ? or ~."""
        found = []
        for pattern in map(os.path.expanduser, self.folder.system(name).data):
            if not (paths := [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))):
                label = self.folder.label(f"system/{name}")
                raise StochlagError(f"{label}: data: there is no {pattern!r}; give its path from {Path.cwd()}")
            found += [os.path.join(".", path) if path[0] == "-" else os.path.normpath(path) for path in paths]
        return list(dict.fromkeys(found))

    def _complexity(self, name: str) -> tuple[float, ...]:
        """Return the key that sorts systems from the simplest one to fields, with measured ones last."""
        system = self.folder.system(name)
        return (math.inf,) if system.data else (system.nodes, len(system.model.terms))
