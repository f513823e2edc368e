"""The `stochlag` command. It imports a subcommand's code only after the command line has been parsed."""

import argparse
import atexit
import gc
import sys
from collections.abc import Sequence
from pathlib import Path

from stochlag.errors import StochlagError
from stochlag.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_BAD_INPUT, _WRONG_USAGE, _POOR_GRADE, _INTERRUPTED = 1, 2, 3, 130  # exit statuses
_OUT_OF_MEMORY = "out of memory; use fewer samples or coordinates, or a zarr store of several realizations"
_DISCOVER = """settings, as key=value (all of them: docs/settings.md):
  time=NAME or rate=HZ          the time column, or the sampling rate where there is none
  coordinates=[a,b]             columns, by header or by number from 1
  velocities=[da,db]            in the order of the coordinates
  accelerations=[ax]            columns that read an acceleration
  inputs=[f]  angles=[a]        measured forces; coordinates that are periodic
  "units={time:s,a:deg}"        for columns whose headers give none
  estimator=spectral            only the modes of a linear structure
  library.extra=['x**6']        more candidates; also .drop, .keep, .only and .fixed
  library.parameters={a:1}      names inside those that are to be fitted, with a first guess
  "library.states={z:'x_t-z'}"  a hidden state of your own, with its rate
  mass=0.25                     of the first coordinate, in kg, for a Lagrangian in joules
  conditions=[load]             numbers that differ between the runs, and that coefficients may depend on
  window=[10,60]                use only this part of each record
  effort=thorough               how long the search may go on: quick, normal (the default) or thorough
  tolerance=0.04                explain the readings only to within 4 % of their spread; by default it is chosen
  report=false                  write no report.html

example: stochlag discover swing.csv --out swing"""
_INSPECT = """It takes the settings by which discover reads a file, such as rate=HZ, coordinates=[a,b] or inputs=[f].

example: stochlag inspect swing.csv --out swing.html"""
_VALIDATE = """The data are read as the model's own were. Settings such as coordinates=[a,b] or rate=HZ change that.
The exit status is 0 for the grades good and fair, and 3 for poor.

example: stochlag validate swing --data another_swing.csv"""
_SIMULATE = """settings, as key=value:
  duration=T  step=DT  realizations=N    by default, as in the data
  seed=0                                 of the noise
  start.x=0.5  start.x_t=0               by default, where the data started
  inputs.f='sin(3*t)'                    each input, as a formula of t
  conditions.load=2.5                    each condition that the model depends on
  uncertainty=true                       draw each realization's coefficients from their errors
  ends=fixed                             a field's: fixed, pinned, clamped, sliding, free, or a pair

example: stochlag simulate swing duration=60 --out swing.csv"""
_COMPARE = """The data are read as the first model's were. Settings such as coordinates=[a,b] or rate=HZ change that.
Use data that none of the models was found from: on its own data, more terms always fit better.

example: stochlag compare swing drag --data another_swing.csv"""


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, by default that of this process, and return its exit status."""
    parser = _parser()
    arguments, more = parser.parse_known_args(words)
    if flags := [word for word in more if word.startswith("-") or arguments.command == "init"]:
        parser.error(f"unrecognized argument {flags[0]}; write a setting as key=value")
    # The imports make many objects that live to the end. Searching them for cycles takes a tenth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        return _run(arguments, more)
    except StochlagError as error:
        print(f"stochlag: {error}", file=sys.stderr)
        return _BAD_INPUT
    except MemoryError:
        print(f"stochlag: {_OUT_OF_MEMORY}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED


def _run(arguments: argparse.Namespace, more: Sequence[str]) -> int:
    """Call the subcommand, and return the exit status. `more` are the words that followed a flag's value."""
    from stochlag import commands

    if arguments.command == "init":
        commands.init(arguments.folder)
        return 0
    words = [*arguments.words, *more]
    if arguments.command == "validate":
        is_poor = commands.validate(words, arguments.data)
        return _POOR_GRADE if is_poor else 0
    if arguments.command == "compare":
        commands.compare(words, arguments.data)
    else:
        getattr(commands, arguments.command)(words, arguments.out)
    return 0


class _Parser(argparse.ArgumentParser):
    """A parser that reports a wrong command line in one line, without the usage."""

    def error(self, message: str) -> None:  # type: ignore[override]
        self.exit(_WRONG_USAGE, f"stochlag: {message}; see {self.prog} --help\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="stochlag", description="The Lagrangian and the noise of a randomly shaken system, from its recordings."
    )
    parser.add_argument("--version", action="version", version=f"stochlag {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str, epilog: str, source: str, about: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_argument("words", nargs="+", metavar=source, help=f"{about}; then any key=value")
        return command

    discover = add("discover", "find the model of some recordings", _DISCOVER, "FILE", "each is a realization")
    discover.add_argument("--out", type=Path, required=True, metavar="DIR", help="for model.json and report.html")
    inspect = add(
        "inspect", "show a recording's spectrum and other signatures", _INSPECT, "FILE", "each is a realization"
    )
    inspect.add_argument("--out", type=Path, metavar="PAGE", help="a .html file, or a folder for inspection.html")
    simulate = add("simulate", "simulate a model", _SIMULATE, "MODEL", "a model.json, or its folder")
    simulate.add_argument("--out", type=Path, required=True, metavar="FILE", help="a .csv, .nc or .zarr")
    compare = add("compare", "say which model suits some data best", _COMPARE, "MODEL", "a model.json, or its folder")
    validate = add("validate", "grade a model on other data", _VALIDATE, "MODEL", "a model.json, or its folder")
    for command in (compare, validate):
        command.add_argument(
            "--data", nargs="+", action="extend", required=True, metavar="FILE", help="each is a realization"
        )
    init = commands.add_parser("init", help="write a workflow folder, in which snakemake runs the paper")
    init.add_argument("folder", type=Path, metavar="DIR")
    return parser
