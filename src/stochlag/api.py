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
from stochlag.mechanics.derived.modes import Mode, modes
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.verdict import Verdict
from stochlag.storage import model_file

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure
    from scipy.signal import StateSpace

    from stochlag.data.recording import Recording


def discover(data: Any, **settings: Any) -> "Model":
    """Find the Lagrangian, the dissipation and the noise of the system that `data` record.

    Parameters
    ----------
    data : path, xarray.Dataset, pandas.DataFrame, array, dict of arrays, or a list of these
        The recording. Each item of a list is a further realization, that is, another run of the experiment.
    **settings
        The settings of `stochlag discover`, nested or dotted. docs/settings.md lists them.

    Returns
    -------
    Model
        The formulas with their standard errors, a `verdict`, and any `warnings`.

    Raises
    ------
    StochlagError
        If the input cannot be used. The message names the cause and the remedy.

    Examples
    --------
    >>> model = stochlag.discover("swing.csv", angles=["theta"], library={"extra": ["theta**6"]})
    >>> model.lagrangian
    """
    from stochlag import discovery
    from stochlag.data.readers.reading import read
    from stochlag.settings import Settings

    chosen = Settings.of(settings)
    return Model._of(discovery.discover(read(data, chosen), chosen))


class Model(mechanics.Model):
    """An equation of motion with a random force, as `discover` returns it and `Model.load` reads it.

        d/dt ∂L/∂q_t − ∂L/∂q + ∂R/∂q_t = forcing + volatility · Ẇ

    Here q is a coordinate, q_t is its velocity, and Ẇ is white noise in Itô's sense. The base class holds the
    formulas. This class adds the methods that print, save and simulate a model, and that compare it with data.

    Attributes
    ----------
    lagrangian, dissipation, hamiltonian : sympy.Expr
        L, R and H. The Hamiltonian is None unless L is quadratic in the velocities.
    acceleration, forcing, volatility : mapping of str to sympy.Expr
        An expression for each of the `coordinates`.
    terms, blocks, verdict, warnings
        The fitted terms, the effects of sensors and forces, and how far to trust it all. docs/api.md lists the rest.

    Examples
    --------
    >>> model = stochlag.Model.load("swing/")
    >>> model.acceleration["theta"]
    """

    @classmethod
    def _of(cls, model: mechanics.Model) -> Self:
        """Return the same model as an instance of this class."""
        return cls(**{field.name: getattr(model, field.name) for field in fields(model)})

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The small oscillations about the rest position, slowest first. A field has none listed.

        Each has a `frequency` in Hz, a `damping_ratio`, their standard errors, and a `shape`.
        """
        return modes(self)

    @staticmethod
    def load(path: str | Path) -> "Model":
        """Read a saved model.

        Parameters
        ----------
        path : str or Path
            A `model.json`, or the folder that holds one.

        Returns
        -------
        Model

        Examples
        --------
        >>> model = stochlag.Model.load("swing/")
        """
        return Model._of(model_file.load(Path(path)))

    def save(self, path: str | Path) -> None:
        """Write the model as JSON.

        Parameters
        ----------
        path : str or Path
            The file. A folder, or a name that ends in a slash, gets a `model.json` inside it.

        Examples
        --------
        >>> model.save("swing/")
        """
        model_file.save(self, _file_at(path, "model.json"))

    def table(self) -> "pd.DataFrame":
        """List the model's terms.

        Returns
        -------
        pandas.DataFrame
            A row for each term, with its `part`, `coordinate`, `term`, `coefficient`, `std_error` and `evidence`.

        Examples
        --------
        >>> model.table().query("part == 'lagrangian'")
        """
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
        """Simulate new runs, by default sampled and started as the data were.

        Parameters
        ----------
        duration, step : float, optional
            The length of a run, and the time between two of its samples.
        realizations : int, optional
            The number of runs. By default it is that of the data, up to 200.
        seed : int
            The seed of the random force.
        start : dict, optional
            Positions and velocities by name: each a number, or one for each run. A field's is an array or a formula.
        inputs : dict, optional
            Each of the model's inputs, as a function or a formula of t, or an array with a value for each step.
        uncertainty : bool
            Whether each run draws its own coefficients from their covariance.
        ends : str or pair of str, optional
            A field's boundary conditions: "fixed", "pinned", "clamped", "sliding" or "free".
        conditions : dict, optional
            A value for each of the model's `conditions`.

        Returns
        -------
        xarray.Dataset
            The positions and the velocities, over (realization, time[, x[, y]]).

        Raises
        ------
        StochlagError
            If a run diverges. One that only leaves the range of the data gives a `UserWarning`.

        Examples
        --------
        >>> runs = model.simulate(duration=10, realizations=20, start={"theta": 1})
        >>> runs["theta"].std("realization")
        """
        from stochlag.prediction.request import Request

        sampling = {"duration": duration, "step": step, "realizations": realizations, "seed": seed}
        others = {"start": start, "inputs": inputs, "uncertainty": uncertainty, "ends": ends, "conditions": conditions}
        return Request.of(sampling | others).run(self)

    def frequency_response(self, hertz: Any = None) -> "xr.DataArray":
        """Compute the frequency response of small motions, as the sensors read them.

        Parameters
        ----------
        hertz : array_like, optional
            The frequencies. By default they span the modes.

        Returns
        -------
        xarray.DataArray
            Complex values over (input, channel, frequency). With no input, it is the response to a unit force on each
            coordinate.

        Examples
        --------
        >>> abs(model.frequency_response([0.5, 1, 2]))
        """
        from stochlag.prediction.curves.small_motions import frequency_response

        return frequency_response(self, hertz)

    def state_space(self) -> "StateSpace":
        """Express the frequency response as a linear system in continuous time.

        Returns
        -------
        scipy.signal.StateSpace
            It has the inputs and the channels of `frequency_response`. A delay, a held input and a camera's exposure
            have no finite state, and are left out.

        Examples
        --------
        >>> numpy.linalg.eigvals(model.state_space().A)
        """
        from stochlag.prediction.curves.small_motions import state_space

        return state_space(self)

    def backbone(self, amplitudes: Any = None, mode: int = 0) -> "pd.DataFrame":
        """Compute the backbone curve: the frequency and the damping ratio of a free swing at each amplitude.

        Parameters
        ----------
        amplitudes : array_like, optional
            Half the swing from end to end, of the coordinate or channel that moves most. By default they reach the
            largest in the data.
        mode : int
            Which of the `modes` swings, counted from 0.

        Returns
        -------
        pandas.DataFrame
            A row for each `amplitude`, with its `frequency`, `frequency_error`, `damping_ratio` and
            `damping_ratio_error`. These are NaN where there is no such swing.

        Examples
        --------
        >>> model.backbone([0.1, 0.5, 1.0])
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
        """Compute the steady motion under a sinusoidal input, through a resonance and round its folds.

        Parameters
        ----------
        size : float, optional
            The input's amplitude. By default, the resonance reaches about the largest motion in the data.
        band : pair of float, optional
            The lowest and the highest frequency.
        push : str, optional
            The input, or with no input the coordinate that is pushed. By default it is the first.
        signal : str, optional
            The coordinate or the channel whose motion is returned. By default it is the first.

        Returns
        -------
        pandas.DataFrame
            The points in their order along the curve, with their `frequency`, `amplitude` and `phase`, and whether they
            are `stable`. The phase is in radians, and is negative where the motion lags.

        Examples
        --------
        >>> model.forced_response(0.5).plot("frequency", "amplitude")
        """
        from stochlag.prediction.curves.forced_response import forced_response

        with one_blas_thread():
            return forced_response(self, size, band, push, signal)

    def equilibria(self) -> "pd.DataFrame":
        """Find the places at which the system can rest, within the range of the data and somewhat beyond.

        Returns
        -------
        pandas.DataFrame
            A row for each place, with its coordinates, its `eigenvalues` and its `stability`, which is "stable",
            "unstable" or "neutral".

        Examples
        --------
        >>> model.equilibria().query("stability == 'stable'")
        """
        from stochlag.prediction.curves.equilibria import equilibria

        return equilibria(self)

    def validate(self, data: Any, **settings: Any) -> Verdict:
        """Grade the model by how well its simulations reproduce some data.

        Parameters
        ----------
        data
            A recording in any form that `discover` takes, best one that the model has not seen.
        **settings
            Changes to how it is read. Without them, it is read as the model's own data were.

        Returns
        -------
        Verdict
            Its `grade` is "good", "fair" or "poor". Its `summary` and its `checks` say why.

        Examples
        --------
        >>> model.validate("second_run.csv").grade
        """
        from stochlag.validation import validate

        return validate(self, self._read(data, settings)).verdict

    def score(self, data: Any, **settings: Any) -> "pd.DataFrame":
        """Summarize the residuals on some data, in units of the noise that the model expects.

        Parameters
        ----------
        data, **settings
            The recording and how it is read, as in `validate`.

        Returns
        -------
        pandas.DataFrame
            A row for each coordinate, or for each channel of a model in normal coordinates. It has the number of
            `samples`, and the `rms`, `autocorrelation` and `kurtosis`, which are near 1, 0 and 3 if the model holds.

        Examples
        --------
        >>> model.score("swing.csv", window=[30, 60])
        """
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
        """Compute the logarithm of the probability density that the model gives to some data.

        Parameters
        ----------
        data, **settings
            The recording and how it is read, as in `validate`.

        Returns
        -------
        float
            Only its differences mean something: of two models, the one with more suits the data better.

        Examples
        --------
        >>> other.log_likelihood("swing.csv") - model.log_likelihood("swing.csv")
        """
        from stochlag.prediction.likelihood import log_densities, unexpected_readings

        densities = log_densities([self], self._read(data, settings))
        if message := unexpected_readings(densities):
            warnings.warn(message, stacklevel=2)
        return float(densities.sum())

    def smooth(self, data: Any, **settings: Any) -> "xr.Dataset":
        """Estimate the positions and the velocities behind some readings, with a Kalman smoother.

        Parameters
        ----------
        data, **settings
            The recording and how it is read, as in `validate`.

        Returns
        -------
        xarray.Dataset
            Each position q and velocity q_t over (realization, time), with the standard deviations q_std and q_t_std.

        Examples
        --------
        >>> model.smooth("swing.csv")["theta_t"]
        """
        from stochlag.prediction.smoothing import as_dataset

        return as_dataset(self, self._read(data, settings))

    def plot(self, data: Any, **settings: Any) -> "Figure":
        """Draw the model beside the first record of some data.

        Parameters
        ----------
        data, **settings
            The recording and how it is read, as in `validate`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> model.plot("swing.csv").savefig("swing.png")
        """
        from stochlag.reporting.charts.overview import overview

        return overview(self, self._read(data, settings))

    def report(self, path: str | Path, data: Any, **settings: Any) -> None:
        """Write the web page that shows the model beside some data.

        Parameters
        ----------
        path : str or Path
            An .html file. A folder, or a name that ends in a slash, gets a `report.html` inside it.
        data, **settings
            The recording and how it is read, as in `validate`.

        Examples
        --------
        >>> model.report("swing/", "swing.csv")
        """
        from stochlag.reporting.report import write_report

        target = _file_at(path, "report.html")
        if target.suffix.lower() not in (".html", ".htm"):  # it may be the data, given in the wrong place
            raise StochlagError(f"a report is a web page, and {target} is not; end it in .html, or in / for a folder")
        title = Path(data).name if isinstance(data, str | os.PathLike) else target.stem
        write_report(target, title, self, self._read(data, settings))

    def drift_and_noise(
        self, inputs: Mapping[str, Callable[[float], float] | float] | None = None
    ) -> tuple[Callable, Callable]:
        """Express the model as dy = drift(t, y) dt + noise(t, y) @ dW, for an integrator of your own.

        The state y holds the positions, then the velocities, and then any hidden states.

        Parameters
        ----------
        inputs : dict, optional
            A function of time for each of the model's inputs, and a number for each of its conditions.

        Returns
        -------
        drift, noise : callable
            NumPy functions of (t, y). The first returns a vector like y, and the second a matrix.

        Examples
        --------
        >>> drift, noise = model.drift_and_noise()
        >>> drift(0, [1.0, 0.0])
        """
        from stochlag.prediction.functions import drift_and_noise

        return drift_and_noise(self, inputs or {})

    def _read(self, data: Any, settings: Mapping[str, Any]) -> "Recording":
        from stochlag.prediction.reading import read_for

        return read_for([self], data, settings)

    def __repr__(self) -> str:
        from stochlag.reporting.text.printout import describe

        return describe(self)

    def _repr_html_(self) -> str:
        from stochlag.reporting.text.notebook import as_html

        return as_html(self)


def _file_at(path: str | Path, name: str) -> Path:
    """Return `path`, or the file `name` inside it if it is a folder or ends in a slash, as a new folder may."""
    if not isinstance(path, str | os.PathLike):
        raise StochlagError(f"the path is a {type(path).__name__}; give the name of a file or a folder first")
    is_folder = os.fspath(path).endswith(("/", os.sep)) or Path(path).is_dir()
    return Path(path, name) if is_folder else Path(path)
