"""The jobs: each reads its files, calls a stage, and writes its files. Each imports only what it needs."""

from __future__ import annotations

import json
import shutil
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stochlag.files import replacing
from stochlag.pipeline.cluster.schedulers import scheduling
from stochlag.storage import model_file

if TYPE_CHECKING:
    from stochlag.data.recording import Recording
    from stochlag.reporting.studies.comparison import Result
    from stochlag.settings import Settings
    from stochlag.storage.system_file import System

# What stands for a survey or a library where the columns are not the coordinates. A modal analysis needs neither.
_MODAL = {"stochlag_format": 1, "modal": True}


@dataclass(frozen=True)
class Job:
    """A job's command line: its task, where it may compute, and the files that its rule names."""

    task: dict[str, Any]
    scheduler: str
    workers: int
    threads: int
    out: list[Path]
    data: list[Path]
    survey: list[Path]
    libraries: list[Path]
    models: list[Path]
    predictions: list[Path]
    figures: list[Path]
    trials: list[Path]

    @cached_property
    def settings(self) -> Settings:
        from stochlag.settings import Settings

        return Settings.of(self.task["settings"])

    @cached_property
    def system(self) -> System:
        from stochlag.storage.system_file import System

        return System.of(self.task["system"])

    @cached_property
    def recording(self) -> Recording:
        return _recording(self.task, self.data)

    def dask(self) -> AbstractContextManager[None]:
        """Return the context in which Dask's tasks run where the config says."""
        return scheduling(self.scheduler, self.workers, self.threads)


def simulate(job: Job) -> None:
    """Simulate one shard of a system's ensemble."""
    from stochlag.simulation.ensemble import write_ensemble

    write_ensemble(job.system, job.task["seed"], job.out[0], range(*job.task["realizations"]), job.threads)


def survey(job: Job) -> None:
    """Measure the scales of the data, from which every shard builds the same candidates."""
    from stochlag import discovery
    from stochlag.preparation.survey import Survey

    if discovery.needs_no_library(job.recording, job.settings):
        with replacing(job.out[0]) as scratch:
            scratch.write_text(json.dumps(_MODAL), encoding="utf-8")
    else:
        Survey.of(job.recording).save(job.out[0])


def library(job: Job) -> None:
    """Sum the products of the candidates over one shard."""
    from stochlag import discovery
    from stochlag.data.store import new_store
    from stochlag.preparation.survey import Survey

    for note in job.recording.notes:
        print(note, file=sys.stderr)
    if job.survey:
        is_modal = json.loads(job.survey[0].read_text(encoding="utf-8")) == _MODAL
    else:
        is_modal = discovery.needs_no_library(job.recording, job.settings)
    if is_modal:
        with new_store(job.out[0], _MODAL):
            return
    problem = discovery.pose(job.recording, job.settings, Survey.load(job.survey[0]) if job.survey else None)
    with job.dask():
        statistics = problem.statistics(job.recording, with_mean=True)
    statistics.save(job.out[0], problem.features, problem.library.motion)


def lagrangian(job: Job) -> None:
    """Find the Lagrangian from the shards' sums. Data that need no library get their whole model here."""
    from stochlag import discovery
    from stochlag.compute.threads import one_blas_thread
    from stochlag.data.store import open_whole
    from stochlag.estimation.columns.statistics import Statistics
    from stochlag.preparation.initial.motion import Source

    if job.settings.estimator == "spectral" or dict(open_whole(job.libraries[0]).attrs) == _MODAL:
        with job.dask(), one_blas_thread(), discovery.refusing_degeneracy():
            model = discovery.find_model(job.recording, job.settings)
        model_file.save(replace(model, details={**model.details, "survey": None}), job.out[0])
        return
    shards = (Statistics.load(path, with_mean=job.settings.estimator == "ensemble_mean") for path in job.libraries)
    statistics = sum(shards, start=next(shards))
    problem = discovery.pose(job.recording, job.settings, statistics.survey)
    # The regression has its sums by now, and needs no cluster. The likelihood has many still to take.
    scheduler = job.scheduler if problem.survey.source is Source.POSITIONS else "threads"
    with scheduling(scheduler, job.workers, job.threads), discovery.refusing_degeneracy():
        model_file.save(discovery.find_lagrangian(problem, statistics, job.recording), job.out[0])


def volatility(job: Job) -> None:
    """Add the strength of the random force to a model."""
    from stochlag import discovery
    from stochlag.preparation.initial.motion import Source
    from stochlag.preparation.survey import Survey

    model = model_file.load(job.models[0])
    if not model.details.get("survey"):  # the rule before has done all
        model_file.save(model, job.out[0])
        return
    problem = discovery.pose(job.recording, job.settings, Survey.from_record(model.details["survey"]))
    scheduler = "threads" if problem.survey.source is Source.POSITIONS else job.scheduler
    with scheduling(scheduler, job.workers, job.threads), discovery.refusing_degeneracy():
        model_file.save(discovery.find_volatility(problem, model, job.recording), job.out[0])


def derive(job: Job) -> None:
    """Complete a model with what follows from its terms, and log its warnings."""
    from stochlag import discovery

    model = discovery.derive(model_file.load(job.models[0]))
    model_file.save(model, job.out[0])
    for caution in model.warnings:
        print(f"{caution.code}: {caution.message}", file=sys.stderr)


def fit_file(job: Job) -> None:
    """Fit one file of a campaign."""
    from stochlag.pipeline.jobs import file_fits

    with scheduling("threads", job.workers, job.threads):  # the files are spread over the cluster already
        file_fits.fit_file(Path(job.task["file"]), job.settings, job.out[0])


def campaign(job: Job) -> None:
    """Write the table of a campaign's fits."""
    from stochlag.pipeline.jobs.file_fits import load_fit
    from stochlag.reporting.studies.campaign import write_campaign

    fits = [load_fit(entry["file"], Path(entry["folder"])) for entry in job.task["fits"]]
    write_campaign(job.task["title"], fits, job.out[0])
    if refused := sum(fit.model is None for fit in fits):  # on the terminal, since the run ends well
        print(f"stochlag: {refused} of {len(fits)} files could not be fitted; {job.out[0]} says why")


def predict(job: Job) -> None:
    """Simulate a discovered model, or else the true one, and save the moments of its runs."""
    from stochlag.prediction import moments

    model = model_file.load(job.models[0]) if job.models else job.system.model
    measured = job.recording if job.system.data else None
    found = moments.predict(model, job.system, job.task["seed"], measured, job.threads)
    units = model.details.get("data", {}).get("units", job.system.units)
    moments.save(found, model, units, job.out[0])


def figures(job: Job) -> None:
    """Draw the figures of all systems."""
    from stochlag.reporting.studies.paper.figures import write_figures

    write_figures(_results(job), job.out[0].parent)


def tables(job: Job) -> None:
    """Write the tables of all systems."""
    from stochlag.reporting.studies.paper.tables import write_tables

    write_tables(_results(job), job.out[0].parent)


def report(job: Job) -> None:
    """Write the page about all systems."""
    from stochlag.reporting.report import page
    from stochlag.reporting.studies.paper.summary import Summary

    results = _results(job)
    entries = [
        (result.title, result.model, _recording(entry, entry["data"]))
        for result, entry in zip(results, job.task["entries"], strict=True)
    ]
    with replacing(job.out[0]) as scratch:
        scratch.write_text(page(entries, Summary.of(results, job.figures)), encoding="utf-8")


def trials(job: Job) -> None:
    """Run a study's trials for one system and a few seeds. The output's scratch path first holds their ensembles."""
    from stochlag.pipeline.jobs.trials import run_trials

    with scheduling("threads", job.workers, job.threads), replacing(job.out[0]) as scratch:
        try:
            outcomes = list(run_trials(job.system, job.task, scratch))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        scratch.write_text(json.dumps(outcomes), encoding="utf-8")


def study(job: Job) -> None:
    """Sum up the outcomes of a study's trials."""
    from stochlag.reporting.studies.sweeps import write_study

    outcomes = [outcome for path in job.trials for outcome in json.loads(path.read_text(encoding="utf-8"))]
    write_study(job.task["title"], outcomes, job.out[0])


def _recording(task: Mapping[str, Any], paths: Sequence[str | Path]) -> Recording:
    """Read the files that a task names, or else the simulated stores at `paths`."""
    from stochlag.data.readers.reading import read
    from stochlag.settings import Settings

    # A user's files come in the task, since Snakemake cannot pass on every name, or any number of them.
    files = task["files"] or paths
    return read([Path(file) for file in files], Settings.of(task["settings"]))


def _results(job: Job) -> list[Result]:
    """Return each system with its models and predictions, which lie at results/<system>/<estimator>/."""
    from stochlag.reporting.studies.comparison import Result
    from stochlag.storage.system_file import System

    return [
        Result(
            name,
            System.of(values),
            {path.parent.name: model_file.load(path) for path in job.models if path.parts[-3] == name},
            {path.parent.name: path for path in job.predictions if path.parts[-3] == name},
        )
        for name, values in job.task["systems"].items()
    ]
