"""Discovery from Python."""

from typing import Any

from stochlag import discovery
from stochlag.data.reading import read
from stochlag.mechanics.model import Model
from stochlag.settings import Settings


def discover(data: Any, **settings: Any) -> Model:
    """The Lagrangian, the dissipation and the noise of the system that `data` record.

    `data` is a path, an xarray Dataset, a pandas DataFrame, an array, a dict of arrays, or a list of
    any of these, each a further realization. The settings are the command's, nested or dotted:

        discover("swing.csv", angles=["theta"], library={"extra": ["theta**6"]})

    Input that cannot be used raises `StochlagError`, whose message names the cause and the remedy.
    """
    chosen = Settings.of(settings)
    return discovery.discover(read(data, chosen), chosen)
