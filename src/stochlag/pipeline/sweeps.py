"""The studies: their configs, and their jobs."""

from typing import Annotated, Any, Literal

from pydantic import Field

from stochlag.errors import StochlagError
from stochlag.pipeline.jobs.faults import with_fault
from stochlag.pipeline.load import Load
from stochlag.pipeline.plan import Plan, dump_system
from stochlag.pipeline.tasks import task
from stochlag.settings import Positive, Section, Words, merged, validated
from stochlag.storage.system_file import System
from stochlag.storage.system_keys import Count

_SEEDS_A_JOB = 5
_FAULTS_A_JOB = 100
_NUMBERS_A_FAULT = 1e7  # that a regression goes through while blocks are sought
Axis = Literal["realizations", "volatility", "sensor_noise", "every"]


class Fault(Section):
    """A fault of a sensor or of the force, which a study gives to a system at several sizes."""

    sizes: Annotated[list[Positive], Field(min_length=1)]  # each in turn is the system's parameter `size`
    changes: dict[str, Any]  # keys of a system file, which replace the system's own


class Study(Section):
    """The keys of a file in config/study/."""

    title: str
    systems: Words
    seeds: Count
    methods: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]  # settings of discovery, by name
    realizations: Count | None = None  # in place of each system's own
    sweeps: dict[Axis, list[Positive]] = Field(default_factory=dict)  # one at a time
    series: bool = False  # compare Taylor series and predictions, where the true terms are no candidates
    changes: dict[str, Any] = Field(default_factory=dict)  # keys of a system file, which replace each system's own
    faults: dict[str, Fault] = Field(default_factory=dict)  # one at a time, by their labels

    @property
    def seeds_a_job(self) -> int:
        return max(1, min(_SEEDS_A_JOB, _FAULTS_A_JOB // (self.sizes_of_faults or 1)))

    @property
    def sizes_of_faults(self) -> int:
        return sum(len(fault.sizes) for fault in self.faults.values())


class Sweeps:
    """What the rules need to know about studies. `name` is always a study's."""

    def __init__(self, plan: Plan) -> None:
        self.plan, folder = plan, plan.folder
        self.studies = {
            name: validated(Study, folder.composed(f"study/{name}"), folder.label(f"study/{name}"))
            for name in folder.names("study")
        }

    def trials(self, name: str) -> list[str]:
        """Return the outputs of a study's jobs. Each job takes one system through a few seeds."""
        study = self.studies[name]
        return [
            f"results/studies/{name}/{system}-{part}.json"
            for system in map(self.plan.folder.system_name, study.systems)
            for part in range(-(-study.seeds // study.seeds_a_job))
        ]

    def trials_task(self, name: str, system: str, part: int) -> str:
        """Return the task of the job that takes a system through this `part` of the seeds."""
        study, folder = self.studies[name], self.plan.folder
        label = folder.label(f"study/{name}")
        if folder.system(system).data:
            raise StochlagError(f"{label}: {system} has no true model to compare with; leave it out")
        methods = {method: self._settings_of(system, changes) for method, changes in study.methods.items()}
        all_seeds = range(self.plan.config.seed, self.plan.config.seed + study.seeds)
        seeds = list(all_seeds[part * study.seeds_a_job : (part + 1) * study.seeds_a_job])
        design = study.model_dump(mode="json", include={"realizations", "sweeps", "series", "faults"})
        changed = System.of(dump_system(folder.system(system)) | study.changes, label)
        for fault, declared in study.faults.items():  # so that a wrong key stops the plan, and not a job
            with_fault(changed, declared.changes, declared.sizes[0], f"{label}: faults.{fault}")
        return task("trials", name=system, system=dump_system(changed), seeds=seeds, methods=methods, **design)

    def _settings_of(self, system: str, changes: dict[str, Any]) -> dict[str, Any]:
        """Return a method's settings. Thresholding with no threshold takes the paper's, and the paper's library."""
        selection = merged({"selection": {}}, changes)["selection"]
        if selection.get("method") == "threshold" and not selection.get("threshold"):
            paper = self.plan.folder.system(system).paper
            changes = {"library": paper.library, **changes, "selection.threshold": paper.threshold}
        return self.plan.folder.settings(system, changes).model_dump(mode="json")

    def study_task(self, name: str) -> str:
        return task("reporting", title=self.studies[name].title)

    def load(self, name: str, system: str) -> Load:
        """Return the size of one job of trials."""
        study = self.studies[name]
        whole = self.plan.whole_load(system)
        numbers = study.sizes_of_faults * _NUMBERS_A_FAULT or whole.numbers
        return Load(study.seeds_a_job * len(study.methods) * numbers, whole.held_bytes, most_threads=1)
