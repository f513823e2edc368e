"""The studies: their configs, and their jobs."""

from typing import Annotated, Any, Literal

from pydantic import Field

from stochlag.errors import StochlagError
from stochlag.mechanics.system import Count
from stochlag.pipeline.load import Load
from stochlag.pipeline.plan import Plan, described, task
from stochlag.settings import Positive, Section, Words, merged, validated

_SEEDS_A_JOB = 5
Axis = Literal["realizations", "volatility", "sensor_noise", "every"]


class Study(Section):
    title: str
    systems: Words
    seeds: Count
    methods: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]  # settings of discovery, by name
    realizations: Count | None = None  # in place of each system's own
    sweeps: dict[Axis, list[Positive]] = Field(default_factory=dict)  # one at a time
    series: bool = False  # compare Taylor series and predictions, where the true terms are no candidates


class Sweeps:
    def __init__(self, plan: Plan) -> None:
        self.plan, folder = plan, plan.folder
        self.studies = {
            name: validated(Study, folder.composed(f"study/{name}"), folder.label(f"study/{name}"))
            for name in folder.names("study")
        }

    def trials(self, name: str) -> list[str]:
        study = self.studies[name]
        return [
            f"results/studies/{name}/{system}-{part}.json"
            for system in study.systems
            for part in range(-(-study.seeds // _SEEDS_A_JOB))
        ]

    def trials_task(self, name: str, system: str, part: int) -> str:
        study, folder = self.studies[name], self.plan.folder
        if folder.system(system).data:
            raise StochlagError(
                f"{folder.label(f'study/{name}')}: {system} has no true model to compare with; leave it out"
            )
        methods = {}
        for method, changes in study.methods.items():
            selection = merged({"selection": {}}, changes)["selection"]
            if selection.get("method") == "threshold" and not selection.get("threshold"):
                paper = folder.system(system).paper
                changes = {"library": paper.library, **changes, "selection.threshold": paper.threshold}
            methods[method] = folder.settings(system, changes).model_dump(mode="json")
        first = self.plan.config.seed
        seeds = list(range(first, first + study.seeds))[part * _SEEDS_A_JOB :][:_SEEDS_A_JOB]
        design = study.model_dump(mode="json", include={"realizations", "sweeps", "series"})
        return task(
            "trials", name=system, system=described(folder.system(system)), seeds=seeds, methods=methods, **design
        )

    def study_task(self, name: str) -> str:
        return task("reporting", title=self.studies[name].title)

    def load(self, name: str, system: str) -> Load:
        study = self.studies[name]
        return Load(_SEEDS_A_JOB * len(study.methods) * self.plan.whole_load(system).numbers, most_threads=1)
