"""What users call from Python. Each method imports its own stage, so that loading a model stays quick."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from stochlag.errors import StochlagError
from stochlag.mechanics import model as mechanics
from stochlag.mechanics import storage
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.modes import Mode, modes

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def discover(data: Any, **settings: Any) -> "Model":
    """The Lagrangian, the dissipation and the noise of the system that `data` record.

    `data` is a path, an xarray Dataset, a pandas DataFrame, an array, a dict of arrays, or a list of
    any of these, each a further realization. The settings are the command's, nested or dotted:

        discover("swing.csv", angles=["theta"], library={"extra": ["theta**6"]})

    Input that cannot be used raises `StochlagError`, whose message names the cause and the remedy.
    """
    from stochlag import discovery
    from stochlag.data.readers.reading import read
    from stochlag.settings import Settings

    chosen = Settings.of(settings)
    return Model._of(discovery.discover(read(data, chosen), chosen))


class Model(mechanics.Model):
    """d/dt ∂L/∂q_t − ∂L/∂q + ∂R/∂q_t = forcing + volatility · Ẇ, in Itô's sense.

    The formulas are those of its base class. This class adds what needs the later stages: it prints, saves,
    simulates, and scores other data.
    """

    @classmethod
    def _of(cls, model: mechanics.Model) -> Self:
        return cls(**{field.name: getattr(model, field.name) for field in fields(model)})

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The small oscillations about the rest position, slowest first. A field has none listed."""
        return modes(self)

    @staticmethod
    def load(path: str | Path) -> "Model":
        """Read a `model.json`, or the one in a folder."""
        return Model._of(storage.load(Path(path)))

    def save(self, path: str | Path) -> None:
        """Write the model as JSON. A folder, or a name that ends in a slash, gets a `model.json` inside it."""
        is_folder = os.fspath(path).endswith(("/", os.sep))
        storage.save(self, Path(path, "model.json") if is_folder else Path(path))

    def table(self) -> "pd.DataFrame":
        """The terms, as a pandas DataFrame."""
        import pandas as pd

        rows = [
            (term.part, term.coordinate, text_of(term.expression), term.coefficient, term.std_error, term.evidence)
            for term in self.terms
        ]
        return pd.DataFrame(rows, columns=["part", "coordinate", "term", "coefficient", "std_error", "evidence"])

    def simulate(
        self,
        duration: float | None = None,
        step: float | None = None,
        realizations: int | None = None,
        seed: int = 0,
        *,
        start: Mapping[str, Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        uncertainty: bool = False,
        ends: str | Sequence[str] | None = None,
    ) -> "xr.Dataset":
        """An xarray Dataset over (realization, time[, x]), by default sampled and started as the data were.

        `start` gives positions and velocities by name. Each of the `inputs` is a function or a formula of t, or an
        array with a value a step. With `uncertainty`, each realization draws its coefficients from their errors.
        Leaving the data's range gives a warning, and diverging raises StochlagError.
        """
        from stochlag.prediction.request import Request

        sampling = {"duration": duration, "step": step, "realizations": realizations, "seed": seed}
        conditions = {"start": start, "inputs": inputs, "uncertainty": uncertainty, "ends": ends}
        return Request.of(sampling | conditions).run(self)

    def score(self, data: Any, **settings: Any) -> "pd.DataFrame":
        """A DataFrame of the residuals on other data. Where the model holds: rms 1, autocorrelation 0, kurtosis 3."""
        import pandas as pd

        from stochlag.data.readers.reading import read
        from stochlag.estimation.scoring import residuals_on
        from stochlag.settings import Settings

        if mechanics.is_modal(self):
            raise StochlagError(
                "a model in normal coordinates has no score; discover the other data, and compare modes"
            )
        recording = read(data, Settings.of({"inputs": self.inputs} | settings))
        has_same_signals = set(recording.coordinates) == set(self.coordinates) and recording.inputs == self.inputs
        if not has_same_signals or recording.is_field != self.is_field:
            raise StochlagError(
                f"the data hold {', '.join(recording.coordinates + recording.inputs)}, and the model "
                f"{', '.join(self.coordinates + self.inputs)}; give the columns the model's names"
            )
        recording = replace(recording, coordinates=self.coordinates, angles=self.angles)
        rows = [
            (int(residuals.count), residuals.mean_square**0.5, residuals.autocorrelation[0], residuals.kurtosis)
            for residuals in residuals_on(self, recording)
        ]
        index = pd.Index(self.coordinates, name="coordinate")
        return pd.DataFrame(rows, index, ["samples", "rms", "autocorrelation", "kurtosis"])

    def drift_and_noise(
        self, inputs: Mapping[str, Callable[[float], float]] | None = None
    ) -> tuple[Callable, Callable]:
        """NumPy functions of (t, y) for dy = drift dt + noise @ dW. y holds the positions, then the velocities."""
        from stochlag.prediction.functions import drift_and_noise

        return drift_and_noise(self, inputs or {})

    def __repr__(self) -> str:
        from stochlag.reporting.printout import describe

        return describe(self)

    def _repr_html_(self) -> str:
        from stochlag.reporting.notebook import as_html

        return as_html(self)
