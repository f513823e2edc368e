"""One job of the workflow, as the rules start it. Its standard error is its log."""

import argparse
import gc
import os
import resource
import sys
import time
from pathlib import Path

from stochlag.errors import StochlagError
from stochlag.files import remove_leftovers
from stochlag.pipeline.locks import claim_output
from stochlag.pipeline.tasks import read_task
from stochlag.progress import progress

_BLAS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main() -> int:
    """Run the function of `stages` that the command line names, log its time and memory, and return the exit status."""
    began = time.monotonic()
    # Dask brings the threads, and one BLAS thread also makes the sums the same on any number of cores.
    os.environ.update(dict.fromkeys(_BLAS, "1"))
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    from stochlag.pipeline.jobs import stages

    arguments = vars(_parser().parse_args())
    name = arguments.pop("name")
    job = stages.Job(**arguments)
    try:
        claim_output(job.out[0])
        for output in job.out:
            remove_leftovers(output)
        with progress(str(job.out[0]), sys.stdout):
            getattr(stages, name)(job)
    except StochlagError as error:
        print(f"stochlag: {job.out[0]}: {error}", file=sys.stderr)
        return 1
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{name} took {time.monotonic() - began:.1f} s, {time.process_time():.1f} s of CPU and {peak / 1e6:.0f} MB",
        file=sys.stderr,
    )
    gc.freeze()  # spares the last collection
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m stochlag.pipeline", description=__doc__)
    parser.add_argument("name")
    parser.add_argument("task", type=read_task)
    parser.add_argument("--scheduler", required=True)
    for number in ("threads", "workers"):
        parser.add_argument(f"--{number}", type=int, required=True)
    for files in ("out", "data", "survey", "libraries", "models", "predictions", "figures", "trials"):
        parser.add_argument(f"--{files}", type=Path, nargs="*", default=[])
    return parser


if __name__ == "__main__":
    sys.exit(main())
