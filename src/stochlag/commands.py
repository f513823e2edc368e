"""What the subcommands do. Each checks its arguments before it imports the slow stages."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from stochlag.errors import StochlagError
from stochlag.files import check_writable, replacing
from stochlag.progress import progress
from stochlag.settings import Settings, merged, parse_overrides


def discover(words: Sequence[str], out: Path) -> None:
    """Find the model of some files, print it, and save it with its report in the folder `out`."""
    files, settings = _files_and_settings(words)
    check_writable(out)
    from stochlag.data.readers.reading import read
    from stochlag.data.readers.roles.hints import hints_on

    recording = read(files, settings)
    _say("\n  ".join(["Data", *recording.notes, *hints_on(recording, settings)]))
    from stochlag import discovery
    from stochlag.reporting.text.printout import describe
    from stochlag.storage import model_file

    with progress("starting"):
        model = discovery.discover(recording, settings)
    model_file.check_finite(model)  # before the report computes with it
    for note in model.details["data"]["notes"][len(recording.notes) :]:
        _say(f"  {note}")
    try:
        if settings.report:
            from stochlag.reporting.report import write_report

            with progress("writing the report"), replacing(out / "report.html") as scratch:
                write_report(scratch, Path(files[0]).name, model, recording)
                model_file.save(model, out / "model.json")
        else:
            model_file.save(model, out / "model.json")
            (out / "report.html").unlink(missing_ok=True)  # it would describe another model
    finally:
        _say(describe(model))  # even on a full disk, since the fit may have taken minutes
    written = [out / "model.json", out / "report.html"] if settings.report else [out / "model.json"]
    _say(f"Wrote {' and '.join(map(str, written))}")


def inspect(words: Sequence[str], out: Path | None) -> None:
    """Print what some files hold, with no fit, and draw it on the page `out` if one is named."""
    files, settings = _files_and_settings(words)
    page = out
    if out and out.suffix.lower() not in (".html", ".htm"):
        page = out / "inspection.html"
    if page:
        check_writable(page.parent)
    import numpy as np

    from stochlag.reporting.text.inspection import Inspection
    from stochlag.reporting.text.printout import describe_lines

    with progress("summing the signatures"), np.errstate(all="ignore"):
        inspection = Inspection.of(files, settings)
        sections = inspection.sections()
    _say(describe_lines(sections))
    if page:
        from stochlag.reporting.inspection import write_inspection

        write_inspection(page, Path(files[0]).name, inspection)
        _say(f"Wrote {page}")


def validate(words: Sequence[str], data: Sequence[str]) -> bool:
    """Print a model's verdict on some data, and return whether it is poor."""
    from stochlag.storage import model_file

    paths, changes = _split_words(words)
    files, more_changes = _split_words(data)
    if len(paths) != 1 or not files:
        raise StochlagError("give one model first, and then the data, as in: validate swing --data FILE")
    model = model_file.load(Path(paths[0]))
    from stochlag import validation
    from stochlag.mechanics.verdict import Grade
    from stochlag.prediction.reading import read_for
    from stochlag.reporting.text.printout import describe_lines

    recording = read_for([model], files, changes | more_changes)
    _say("\n  ".join(["Data", *recording.notes]))
    with progress("setting the model beside the data"):
        verdict = validation.validate(model, recording).verdict
    others = [check for check in verdict.checks if check.grade != Grade.GOOD and check.finding not in verdict.summary]
    _say(describe_lines({"Verdict": [*verdict.lines(), *(f"also, {check.finding}" for check in others)]}))
    return verdict.grade == Grade.POOR


def simulate(words: Sequence[str], out: Path) -> None:
    """Simulate a saved model, and write its runs to the file `out`."""
    from stochlag.prediction.request import Request, write_dataset
    from stochlag.storage import model_file

    files, changes = _split_words(words)
    if len(files) != 1:
        raise StochlagError("give one model.json, or its folder, and write settings as key=value")
    request = Request.of(merged({"start": {}, "inputs": {}, "conditions": {}}, changes))
    if out.suffix not in (".csv", ".nc", ".zarr"):
        raise StochlagError(f"--out {out}: end its name in .csv, .nc or .zarr")
    check_writable(out.parent)
    with warnings.catch_warnings(record=True) as caught, progress("simulating"):
        warnings.simplefilter("always", UserWarning)
        dataset = request.run(model_file.load(Path(files[0])))
    try:
        write_dataset(dataset, out)
    except RuntimeError as error:  # NetCDF raises no OSError when the disk fills
        raise StochlagError(f"cannot write {out}: {error}; check the free space") from None
    for warning in caught:
        print(f"stochlag: {warning.message}", file=sys.stderr)
    _say(f"Wrote {dataset.sizes['realization']} × {dataset.sizes['time']} samples to {out}")


def compare(words: Sequence[str], data: Sequence[str]) -> None:
    """Print some saved models in the order of their likelihood on the data."""
    from stochlag.storage import model_file

    paths, changes = _split_words(words)
    files, more_changes = _split_words(data)
    if not (paths and files):
        raise StochlagError("give the models first, and then the data, as in: compare first second --data FILE")
    models = [model_file.load(Path(path)) for path in paths]
    from stochlag.prediction.likelihood import log_densities
    from stochlag.prediction.reading import read_for
    from stochlag.reporting.text.ranking import ranking

    recording = read_for(models, files, changes | more_changes)
    _say("\n  ".join(["Data", *recording.notes]))
    with progress("comparing"):
        densities = log_densities(models, recording)
    _say(ranking(paths, models, densities))


def init(folder: Path) -> None:
    """Write a copy of the workflow into `folder`."""
    from stochlag.scaffold import write_workflow

    write_workflow(folder)
    _say(f"Wrote the workflow to {folder}. In that folder, run: snakemake --cores 2")


def _files_and_settings(words: Sequence[str]) -> tuple[list[str], Settings]:
    """Return the files that some words name, of which there must be one, and the checked settings."""
    files, changes = _split_words(words)
    settings = Settings.of(changes)
    if not files:
        raise StochlagError("no file is named; give one before the settings")
    return files, settings


def _split_words(words: Sequence[str]) -> tuple[list[str], dict]:
    """Return the files and the settings among some words. A file's name may hold an equals sign."""
    settings = [word for word in words if re.match(r"[^/\\=]+=", word) and not os.path.lexists(word)]
    files = [word for word in words if word not in settings]
    return files, parse_overrides(settings)


def _say(text: str) -> None:
    """Print a text. A letter that the terminal lacks is escaped, and a closed pipe does not stop the work."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it ends
        if not isinstance(error, BrokenPipeError):
            raise StochlagError(f"cannot print: {error.strerror}; free some space, or print to the terminal") from None
