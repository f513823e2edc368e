"""The `stochlag` command."""

import argparse
import sys
from pathlib import Path

from stochlag.errors import StochlagError


def main() -> int:
    parser = argparse.ArgumentParser(prog="stochlag")
    parser.add_argument("command", choices=["discover"])
    parser.add_argument("words", nargs="+")
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_intermixed_args()
    from stochlag.data.reading import read
    from stochlag.discovery import discover
    from stochlag.settings import Settings, parse_overrides

    try:
        settings = Settings.of(parse_overrides([word for word in arguments.words if "=" in word]))
        model = discover(read([word for word in arguments.words if "=" not in word], settings), settings)
        model.save(arguments.out / "model.json")
    except StochlagError as error:
        print(f"stochlag: {error}", file=sys.stderr)
        return 1
    from stochlag.reporting.printout import describe

    print(describe(model))
    return 0
