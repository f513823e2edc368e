"""Campaigns, which are systems whose files are fitted one by one: their jobs' inputs, tasks and sizes."""

import hashlib
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

from stochlag.pipeline import memory
from stochlag.pipeline.fingerprints import data_stamp
from stochlag.pipeline.load import Load
from stochlag.pipeline.plan import Plan, may_be_an_input
from stochlag.pipeline.tasks import task

_LONGEST_STEM = 60  # letters of a file's name that its folder keeps


class Campaigns:
    """What the rules need to know about campaigns. `name` is always a system's, and `file` the name of a fit's folder.

    Nothing about a file's job depends on the other files, so adding or mending one fits only that one.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._files = cache(lambda name: {_folder_name(path): path for path in plan.measured(name)})
        self._settings = cache(lambda name: plan.folder.settings(name).model_dump(mode="json", exclude={"report"}))
        self._stamp = cache(lambda name, file: data_stamp([self._files(name)[file]]))

    def outputs(self) -> list[str]:
        """Return each campaign's table and its fits. The fits are named so that a deleted one is made again."""
        return [path for name in self.plan.campaigns for path in (*self.fits(name), f"results/{name}/campaign.csv")]

    def fits(self, name: str) -> list[str]:
        """Return the folder of each file's fit."""
        return [f"results/{name}/files/{file}" for file in self._files(name)]

    def data(self, name: str, file: str) -> list[str]:
        """Return the input of a file's job. A broken link is left to that job, since a missing input stops all jobs."""
        path = self._files(name)[file]
        return [path] if may_be_an_input(path) and os.path.exists(path) else []

    def fit_task(self, name: str, file: str) -> str:
        """Return the task of fitting one file."""
        path = self._files(name)[file]
        _, stamp = self._stamp(name, file)
        # Mending a file's permissions leaves its stamp as it was.
        is_readable = os.access(path, os.R_OK)
        return task("file_fit", settings=self._settings(name), file=path, measured=stamp, is_readable=is_readable)

    def summary_task(self, name: str) -> str:
        """Return the task of writing the table. It lists the fits, since thousands would not go on a command line."""
        paths = [os.path.abspath(path) for path in self._files(name).values()]
        shared = os.path.commonpath([os.path.dirname(path) for path in paths])
        fits: list[dict[str, Any]] = [
            {"file": os.path.relpath(path, shared), "folder": folder}
            for path, folder in zip(paths, self.fits(name), strict=True)
        ]
        return task("reporting", title=self.plan.folder.system(name).title or name, fits=fits)

    def load(self, name: str, file: str) -> Load:
        """Return the size of one file's job."""
        (size,), _ = self._stamp(name, file)
        return Load(size / 8, memory.for_reading(self._files(name)[file], size))


def _folder_name(path: str) -> str:
    """Return a file's name in letters that Snakemake takes, with a hash for paths that look alike in those."""
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", Path(path).stem)[:_LONGEST_STEM]
    return f"{stem}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"
