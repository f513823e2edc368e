import sys
from pathlib import Path

from stochlag import StochlagError
from stochlag.pipeline.as_typed import keep_slurm_names, typed_config
from stochlag.pipeline.load import Load
from stochlag.pipeline.locks import claim_run
from stochlag.pipeline.plan import Plan
from stochlag.pipeline.sweeps import Sweeps

ENVIRONMENT = str(Path(workflow.basedir) / "environment.yml")

try:
    plan = Plan(Path(workflow.basedir) / "config", typed_config(workflow, config))
    sweeps = Sweeps(plan)
except StochlagError as error:
    sys.exit(f"stochlag: {error}")


wildcard_constraints:
    system=r"(?!studies/)[\w-]+",
    estimator="auto|pooled|ensemble_mean|likelihood|spectral",
    shard=r"(-\d+)?",
    study=r"[\w-]+",


onstart:
    if not claim_run():
        sys.exit("stochlag: another run is at work in this folder; wait for it, or stop it")
