"""Discovery from Python."""

from dataclasses import replace
from typing import Any

import pandas as pd

from stochlag import discovery
from stochlag.data.reading import read
from stochlag.errors import StochlagError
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


def score(model: Model, data: Any, **settings: Any) -> pd.DataFrame:
    from stochlag.regression.scoring import residual_tallies

    chosen = Settings.of({"inputs": model.inputs} | settings)
    recording = read(data, chosen)
    if (set(recording.coordinates), recording.inputs, recording.is_field) != (
        set(model.coordinates),
        model.inputs,
        model.is_field,
    ):
        raise StochlagError(
            f"the data hold {', '.join(recording.coordinates + recording.inputs)}, and the model "
            f"{', '.join(model.coordinates + model.inputs)}; give the columns the model's names"
        )
    tallies = residual_tallies(model, replace(recording, coordinates=model.coordinates, angles=model.angles))
    rows = [
        (int(each.count), (each.moments[1] / each.count) ** 0.5, each.autocorrelation[0], each.kurtosis)
        for each in tallies
    ]
    return pd.DataFrame(
        rows, pd.Index(model.coordinates, name="coordinate"), ["samples", "rms", "autocorrelation", "kurtosis"]
    )
