"""Prints each group's figures as a Markdown table. Every run of ours is checked against the true model."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import pandas as pd
import xarray as xr

from benchmarks import cases, structures
from benchmarks.experiments import draw, running
from stochlag import Model
from stochlag.reporting.studies.comparison import compare
from stochlag.reporting.studies.table_formats import markdown
from stochlag.scaffold import write_workflow
from stochlag.simulation.ensemble import write_ensemble

_PAIRS = 9
# A child's peak memory starts from its parent's, so a small process stands between us and each job.
_WATCHER = """
import json, os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(json.dumps([usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6]))
sys.exit(bool(status))
"""


@dataclass(frozen=True)
class Run:
    wall: float
    cpu: float
    megabytes: float
    last_line: str


def run(*words, folder=None, refusal=""):
    """Time a module as a process. It must succeed; or fail with the words of the `refusal`, if one is given."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _WATCHER, sys.executable, "-m", *map(str, words)],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )
    if bool(done.returncode) != bool(refusal) or refusal not in done.stderr:
        sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stderr[-2000:]}")
    lines = ["", *done.stdout.splitlines()]
    return Run(time.perf_counter() - began, *json.loads(lines[-1]), lines[-2])


def contest(name, repeats, *arguments):
    """The first call, the best of the later ones, and the process."""
    process = run("benchmarks.contestants", name, repeats, *arguments)
    first, *later = json.loads(process.last_line)
    return first, min(later or [first], key=lambda call: call["wall"]), process


def stored(system, folder, camera=None, suffix=".nc"):
    write_ensemble(system, 0, folder / "data.zarr", threads=2)
    if not suffix:
        return folder / "data.zarr"
    dataset = xr.open_zarr(folder / "data.zarr", consolidated=False, chunks=None)
    dataset = (camera(dataset, system.coordinates) if camera else dataset).drop_encoding()
    dataset.attrs = {}
    if suffix == ".csv":
        dataset.to_dataframe().to_csv(folder / "data.csv")
    else:
        dataset.to_netcdf(folder / "data.nc")
    return folder / f"data{suffix}"


def discovered(system, path, *settings, twice=True):
    """The whole command, report included, once its kernels are compiled; and whether its answer is right."""
    roles = [f"{key}=[{','.join(getattr(system, key))}]" for key in ("inputs", "angles") if getattr(system, key)]
    runs = [
        run("stochlag", "discover", path, *roles, *settings, "--out", path.parent / "out") for _ in range(1 + twice)
    ]
    return runs, verdict(system, Model.load(path.parent / "out"))


def verdict(system, model):
    found = compare(system, model)
    is_near = all(abs(value - found.truth[name]) < 5 * error for name, (value, error) in found.estimates.items())
    return "right" if found.is_exact and is_near else "WRONG"


def peers(folder):
    yield [
        "Job",
        "Ours, first call",
        "Ours, CPU",
        "Peer, first call",
        "Peer, CPU",
        "Ratio",
        "Our MB",
        "Peer's MB",
        "Our answer",
        "Peer's answer",
    ]
    positions, camera = cases.measured()["positions_only"]
    for job, system, seen, ours, theirs in (
        ("simulate duffing: diffrax", None, None, "simulate_stochlag", "simulate_diffrax"),
        ("discover duffing: PySINDy", cases.paper("duffing"), None, "discover_stochlag", "discover_pysindy"),
        ("positions_only: SFI", positions, camera, "discover_stochlag", "discover_sfi"),
    ):
        path = stored(system, folder, seen) if system else folder
        (first, warm, process), (its_first, its_warm, its_process) = (contest(ours, 6, path), contest(theirs, 2, path))
        answer = discovered(system, path, "report=false", twice=False)[1] if system else warm["answer"]
        times = [f"{call['cpu']:.3g} s" for call in (first, warm, its_first, its_warm)]
        yield [
            job,
            *times,
            f"{its_warm['cpu'] / warm['cpu']:.0f}",
            f"{process.megabytes:.0f}",
            f"{its_process.megabytes:.0f}",
            answer,
            its_warm["answer"],
        ]
    (first, second), answer = discovered(positions, stored(positions, folder, camera, ".csv"))
    whole = its_process.cpu - its_warm["cpu"]
    yield [
        "the same, whole command",
        f"{first.cpu:.3g} s",
        f"{second.cpu:.3g} s",
        "",
        f"{whole:.3g} s",
        f"{whole / second.cpu:.1f}",
        f"{second.megabytes:.0f}",
        "",
        answer,
        "",
    ]


def modes(folder):
    yield ["Job", "Ours, CPU", "pyOMA2, CPU", "Ratio", "Our MB", "Its MB", "Our answer", "Its answer"]
    for name in structures.TIMED:
        (_, warm, process), (_, its_warm, its_process) = (
            contest("modes_stochlag", 4, name),
            contest("modes_pyoma", 2, name),
        )
        times = [f"{call['cpu']:.3g} s" for call in (warm, its_warm)]
        memory = [f"{whole.megabytes:.0f}" for whole in (process, its_process)]
        yield [name, *times, f"{its_warm['cpu'] / warm['cpu']:.0f}", *memory, warm["answer"], its_warm["answer"]]
    pd.DataFrame(structures.FOOTBRIDGE.record()).to_csv(folder / "bridge.csv", index=False, float_format="%.7g")
    *_, whole = (run("stochlag", "discover", folder / "bridge.csv", "--out", folder) for _ in range(2))
    is_right = structures.FOOTBRIDGE.is_given_by([mode.frequency for mode in Model.load(folder).modes])
    job = "24 channels, 12 modes, 120,000 samples: whole command"
    yield [job, f"{whole.cpu:.3g} s", "", "", f"{whole.megabytes:.0f}", "", "right" if is_right else "WRONG", ""]


def hammer(folder):
    yield ["Tool", "First call, CPU", "Warm, CPU", "MB", "Modes; error of the frequency response"]
    for tool, name in (("stochlag", "hammer_stochlag"), ("sdypy-EMA", "hammer_sdypy")):
        first, warm, process = contest(name, 5)
        yield [tool, f"{first['cpu']:.3g} s", f"{warm['cpu']:.3g} s", f"{process.megabytes:.0f}", warm["answer"]]


def membrane(folder):
    yield ["Tool", "First call, CPU", "Warm, CPU", "MB", "Terms; largest error of a tension"]
    path = stored(cases.membrane(2), folder)
    for tool, name in (("stochlag", "membrane_stochlag"), ("PySINDy's weak form", "membrane_pysindy")):
        first, warm, process = contest(name, 2, path)
        yield [tool, f"{first['cpu']:.3g} s", f"{warm['cpu']:.3g} s", f"{process.megabytes:.0f}", warm["answer"]]


def frames(folder):
    """Ever longer films of the membrane. The last needs 8.2 GB of disk."""
    yield ["Frames", "Store, GB", "Wall, s", "CPU, s", "MB", "Answer"]
    for duration in (2, 20, 200):
        system = cases.membrane(duration)
        path = stored(system, folder, suffix="")
        size = sum(file.stat().st_size for file in path.rglob("*")) / 1e9
        (whole,), answer = discovered(system, path, twice=False)
        costs = f"{whole.wall:.1f}", f"{whole.cpu:.1f}", f"{whole.megabytes:.0f}"
        yield [f"{system.sampling.samples:,}", f"{size:.2g}", *costs, answer]


def ensembles(folder):
    yield ["Job", "Wall, s", "CPU, s", "MB", "Answer"]
    for factor in (1, 10, 100):
        system = cases.paper("duffing", 200 * factor)
        began = time.perf_counter(), time.process_time()
        path = stored(system, folder, suffix="")
        yield [
            f"simulate and store {200 * factor} × 10,001",
            f"{time.perf_counter() - began[0]:.1f}",
            f"{time.process_time() - began[1]:.1f}",
            "",
            "",
        ]
        (*_, last), answer = discovered(system, path, "report=false", twice=factor == 1)
        yield ["discover them", f"{last.wall:.1f}", f"{last.cpu:.1f}", f"{last.megabytes:.0f}", answer]
    # One core and two take turns, so that a change in the machine's speed falls on both.
    calls = json.loads(run("benchmarks.contestants", "library_stage", 2 * (1 + _PAIRS), path, 1, 2).last_line)[2:]
    answer = "the same" if len({call["answer"] for call in calls}) == 1 else "WRONG"
    for threads in (1, 2):
        costs = (median(call[key] for call in calls[threads - 1 :: 2]) for key in ("wall", "cpu"))
        yield [f"their library stage on {threads} of 2 cores", *(f"{cost:.2f}" for cost in costs), "", answer]
    gains = [one["wall"] / two["wall"] for one, two in zip(calls[::2], calls[1::2], strict=True)]
    yield [f"the gain, in {_PAIRS} pairs", f"{median(gains):.2f} ({min(gains):.2f} to {max(gains):.2f})", "", "", ""]


def paper(folder):
    yield ["Job", "Wall, s", "CPU, s", "Largest job, MB", "results/, MB", "Answer"]
    write_workflow(folder / "paper")
    for label in ("the paper, compiling", "the paper, kernels cached"):
        shutil.rmtree(folder / "paper" / "results", ignore_errors=True)
        whole = run("snakemake", "--cores", 2, folder=folder / "paper")
        models = list((folder / "paper" / "results").glob("*/*/model.json"))
        answers = {verdict(cases.paper(path.parts[-3]), Model.load(path)) for path in models}
        size = sum(path.stat().st_size for path in (folder / "paper" / "results").rglob("*")) / 1e6
        yield [
            label,
            f"{whole.wall:.0f}",
            f"{whole.cpu:.0f}",
            f"{whole.megabytes:.0f}",
            f"{size:.0f}",
            ", ".join(answers),
        ]
    yield ["stochlag --help", f"{min(run('stochlag', '--help').wall for _ in range(3)):.2f}", "", "", "", ""]


def _commands(folder, jobs, *settings):
    yield ["Case", "First call, CPU, s", "Wall, s", "CPU, s", "MB", "Answer"]
    for name, (system, camera) in jobs.items():
        suffix = ".csv" if camera and not system.field else ".nc"
        runs, answer = discovered(system, stored(system, folder, camera, suffix), *settings, twice=not settings)
        yield [
            name,
            "" if settings else f"{runs[0].cpu:.1f}",
            f"{runs[-1].wall:.1f}",
            f"{runs[-1].cpu:.1f}",
            f"{runs[-1].megabytes:.0f}",
            answer,
        ]


def mechanics(folder):
    return _commands(folder, {name: (system, None) for name, system in cases.mechanics().items()})


def measured(folder):
    return _commands(folder, cases.measured())


def instruments(folder):
    return _commands(folder, {name: (system, None) for name, system in cases.instruments().items()})


def large(folder):
    return _commands(folder, {"positions_only": cases.measured()["positions_only"]} | cases.large())


def coordinates(folder):
    return _commands(
        folder, {f"a chain of {size}": (cases.chain(size, 10), None) for size in (2, 5, 10, 20, 30)}, "report=false"
    )


def starting(folder):
    """What compiling adds on a new machine, in units of a later call on a plain record."""
    yield ["Record", "First call, CPU, s", "Later call, s", "Added, s", "Added, in plain calls", "Answer"]
    plain_call = None
    for name, (system, camera) in {
        "plain": cases.measured()["positions_only"],
        "a lag": (cases.instruments()["lag"], None),
    }.items():
        path = stored(system, folder, camera, ".csv")
        os.environ["STOCHLAG_CACHE"] = f"{folder}/kernels for {name}"
        (first,), answer = discovered(system, path, "report=false", twice=False)
        later = min(whole.cpu for whole in discovered(system, path, "report=false")[0])
        plain_call = plain_call or later
        added = first.cpu - later
        yield [name, *(f"{figure:.1f}" for figure in (first.cpu, later, added, added / plain_call)), answer]


def channels(folder):
    yield ["Job", "CPU, s", "MB", "Answer"]
    times = []
    for name, (system, camera) in {
        "one filmed coordinate": cases.measured()["positions_only"],
        "five filmed coordinates": cases.large()["filmed_chain_5"],
    }.items():
        runs, answer = discovered(system, stored(system, folder, camera, ".csv"))
        times.append(runs[-1].cpu)
        yield [name, f"{runs[-1].cpu:.1f}", f"{runs[-1].megabytes:.0f}", answer]
    yield ["five over one", f"{times[1] / times[0]:.1f}", "", ""]

    table, beam = folder / "beam.csv", structures.beam(8, 20, rate=50.0, samples=8000)
    pd.DataFrame(beam.record()).to_csv(table, index=False, float_format="%.7g")
    whole = run("stochlag", "discover", table, "--out", folder)
    is_right = beam.is_given_by([mode.frequency for mode in Model.load(folder).modes])
    yield [
        "20 channels of 8,000 samples",
        f"{whole.cpu:.1f}",
        f"{whole.megabytes:.0f}",
        "right" if is_right else "WRONG",
    ]
    pd.DataFrame(structures.beam(8, 60, rate=50.0, samples=8000).record()).to_csv(table, index=False)
    whole = run("stochlag", "discover", table, "--out", folder, refusal="too many")
    yield ["60 channels", f"{whole.cpu:.1f}", f"{whole.megabytes:.0f}", "refused"]


def experiments(folder):
    """The outcomes of 50 random experiments. Each runs once, so the first of a kind pays for its compiling."""
    cells = running.summary([running.run(draw(number), folder / str(number)) for number in range(50)])
    yield list(cells)
    yield list(cells.values())


def main():
    kinds_of_record = mechanics, measured, instruments, large, coordinates, channels, experiments
    contests = peers, modes, hammer, membrane
    groups = {group.__name__: group for group in (*contests, ensembles, frames, paper, starting, *kinds_of_record)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(groups)}; all by default")
    is_wrong = False
    for name in parser.parse_args().groups or groups:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["STOCHLAG_CACHE"] = f"{folder}/kernels"  # so that a first call compiles
            header, *rows = groups[name](Path(folder))
        print(f"## {name}\n\n{markdown(header, rows)}", flush=True)
        is_wrong |= any("WRONG" in cell for row in rows for cell in row)
    return int(is_wrong)


sys.exit(main())
