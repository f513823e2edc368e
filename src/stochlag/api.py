"""What users call from Python. Each method imports its own stage, so that loading a model stays quick."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from stochlag.compute.threads import one_blas_thread
from stochlag.errors import StochlagError
from stochlag.mechanics import model as mechanics
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.modes import Mode, modes
from stochlag.mechanics.verdict import Verdict
from stochlag.storage import model_file

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure
    from scipy.signal import StateSpace

    from stochlag.data.recording import Recording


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
    simulates, and is set beside data.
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
        return Model._of(model_file.load(Path(path)))

    def save(self, path: str | Path) -> None:
        """Write the model as JSON. A folder, or a name that ends in a slash, gets a `model.json` inside it."""
        model_file.save(self, _file_at(path, "model.json"))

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
        conditions: Mapping[str, float] | None = None,
    ) -> "xr.Dataset":
        """An xarray Dataset over (realization, time[, x]), by default sampled and started as the data were.

        `start` gives positions and velocities by name. Each of the `inputs` is a function or a formula of t, or an
        array with a value a step. With `uncertainty`, each realization draws its coefficients from their errors.
        Each of the model's `conditions` needs a value.
        Leaving the data's range gives a warning, and diverging raises StochlagError.
        """
        from stochlag.prediction.request import Request

        sampling = {"duration": duration, "step": step, "realizations": realizations, "seed": seed}
        others = {"start": start, "inputs": inputs, "uncertainty": uncertainty, "ends": ends, "conditions": conditions}
        return Request.of(sampling | others).run(self)

    def frequency_response(self, hertz: Any = None) -> "xr.DataArray":
        """Return the complex response of small motions, as the sensors read them, over (input, channel, frequency).

        `hertz` are the frequencies, which by default span the modes. With no input, the response is that to a unit
        force on each coordinate.

            abs(model.frequency_response([0.5, 1, 2]))
        """
        from stochlag.prediction.curves.small_motions import frequency_response

        return frequency_response(self, hertz)

    def state_space(self) -> "StateSpace":
        """Return the frequency response as a continuous `scipy.signal.StateSpace`, with the same inputs and channels.

        A delay, a held input and a camera's exposure have no finite state, and are left out.
        """
        from stochlag.prediction.curves.small_motions import state_space

        return state_space(self)

    def backbone(self, amplitudes: Any = None, mode: int = 0) -> "pd.DataFrame":
        """Return the frequency and the damping ratio of a free swing at each amplitude, with their standard errors.

        `mode` counts the `modes` from 0. An amplitude is half the swing from end to end, of the coordinate or channel
        that moves most. By default they reach the largest in the data. Where there is no such swing, a row holds NaN.

            model.backbone([0.1, 0.5, 1.0])
        """
        from stochlag.prediction.curves.backbone import backbone

        with one_blas_thread():
            return backbone(self, amplitudes, mode)

    def forced_response(
        self,
        size: float | None = None,
        *,
        band: Sequence[float] | None = None,
        push: str | None = None,
        signal: str | None = None,
    ) -> "pd.DataFrame":
        """Return the steady motion under a sinusoidal input: its frequency, amplitude, phase, and whether it is stable.

        The rows follow the curve round its folds. The phase is in radians, and is negative where the motion lags.
        `size` is the input's amplitude; by default, the resonance reaches about the data's largest motion. `band` is
        the lowest and the highest frequency. `push` names the input, or with no input the coordinate that is pushed.
        `signal` names the coordinate or the channel that is given. Each is the first by default.

            model.forced_response(0.5).plot("frequency", "amplitude")
        """
        from stochlag.prediction.curves.forced_response import forced_response

        with one_blas_thread():
            return forced_response(self, size, band, push, signal)

    def equilibria(self) -> "pd.DataFrame":
        """Return the places at which the system can rest, with their `eigenvalues` and their `stability`.

        The stability is "stable", "unstable" or "neutral". The search covers the data's range, and somewhat beyond.
        """
        from stochlag.prediction.curves.equilibria import equilibria

        return equilibria(self)

    def validate(self, data: Any, **settings: Any) -> Verdict:
        """Return the verdict on other data: its `grade`, its `summary` and its `checks`.

        Here and below, `data` are read as the model's own were, unless `settings` say otherwise.

            model.validate("second_run.csv").grade
        """
        from stochlag.validation import validate

        return validate(self, self._read(data, settings)).verdict

    def score(self, data: Any, **settings: Any) -> "pd.DataFrame":
        """A DataFrame of the residuals on other data. Where the model holds: rms 1, autocorrelation 0, kurtosis 3."""
        import pandas as pd

        from stochlag.prediction.scoring import residuals_on

        found = residuals_on(self, self._read(data, settings))
        rows = [
            (int(residuals.count), residuals.mean_square**0.5, residuals.autocorrelation[0], residuals.kurtosis)
            for residuals in found.values()
        ]
        index = pd.Index(list(found), name="channel" if self.mixtures else "coordinate")
        return pd.DataFrame(rows, index, ["samples", "rms", "autocorrelation", "kurtosis"])

    def log_likelihood(self, data: Any, **settings: Any) -> float:
        """The logarithm of the readings' probability density. Of two models, the one with more suits `data` better."""
        from stochlag.prediction.likelihood import log_densities, unexpected_readings

        densities = log_densities([self], self._read(data, settings))
        if message := unexpected_readings(densities):
            warnings.warn(message, stacklevel=2)
        return float(densities.sum())

    def smooth(self, data: Any, **settings: Any) -> "xr.Dataset":
        """The positions and velocities behind the readings, over (realization, time). Each q has its `q_std`."""
        from stochlag.prediction.smoothing import as_dataset

        return as_dataset(self, self._read(data, settings))

    def plot(self, data: Any, **settings: Any) -> "Figure":
        """A Matplotlib figure of the model beside the first record of `data`."""
        from stochlag.reporting.charts.overview import overview

        return overview(self, self._read(data, settings))

    def report(self, path: str | Path, data: Any, **settings: Any) -> None:
        """Write the page that shows the model beside `data`. A folder gets a `report.html` inside it."""
        from stochlag.reporting.report import write_report

        target = _file_at(path, "report.html")
        if target.suffix.lower() not in (".html", ".htm"):  # it may be the data, given in the wrong place
            raise StochlagError(f"a report is a web page, and {target} is not; end it in .html, or in / for a folder")
        title = Path(data).name if isinstance(data, str | os.PathLike) else target.stem
        write_report(target, title, self, self._read(data, settings))

    def drift_and_noise(
        self, inputs: Mapping[str, Callable[[float], float] | float] | None = None
    ) -> tuple[Callable, Callable]:
        """NumPy functions of (t, y) for dy = drift dt + noise @ dW. y holds the positions, then the velocities."""
        from stochlag.prediction.functions import drift_and_noise

        return drift_and_noise(self, inputs or {})

    def _read(self, data: Any, settings: Mapping[str, Any]) -> "Recording":
        from stochlag.prediction.observed import read_for

        return read_for([self], data, settings)

    def __repr__(self) -> str:
        from stochlag.reporting.text.printout import describe

        return describe(self)

    def _repr_html_(self) -> str:
        from stochlag.reporting.text.notebook import as_html

        return as_html(self)


def _file_at(path: str | Path, name: str) -> Path:
    """`path` itself, or the file `name` inside it if it is a folder, or ends in a slash as a new folder may."""
    if not isinstance(path, str | os.PathLike):
        raise StochlagError(f"the path is a {type(path).__name__}; give the name of a file or a folder first")
    is_folder = os.fspath(path).endswith(("/", os.sep)) or Path(path).is_dir()
    return Path(path, name) if is_folder else Path(path)
