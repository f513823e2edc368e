"""Every kind of block, one to a file. A new file here is found by itself; `measurement/kind.py` says what it holds."""

import importlib
import pkgutil
from collections.abc import Iterator

from stochlag.measurement.kind import BlockKind


def _kinds() -> Iterator[BlockKind]:
    for file in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{file.name}")
        for member in vars(module).values():
            if isinstance(member, type) and issubclass(member, BlockKind) and member.__module__ == module.__name__:
                yield member()


KINDS = {kind.name: kind for kind in _kinds()}
