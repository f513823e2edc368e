"""One timed job to a process: `python -m benchmarks.contestants NAME PATH`. It prints each call's costs as JSON."""

import itertools
import json
import sys
import time

import numpy as np


def simulate_stochlag(_):
    from benchmarks.cases import paper
    from stochlag.simulation.ensemble import recording_of

    system = paper("duffing")
    return lambda: _energy_gain(
        *(
            np.concatenate([batch.signals[name][:, -1] for batch in recording.batches()])
            for recording in [recording_of(system, 0)]
            for name in ("x", "x_t")
        )
    )


def simulate_diffrax(_):
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def path(key):
        wiener = diffrax.UnsafeBrownianPath((1,), key, levy_area=diffrax.SpaceTimeLevyArea)
        drift = diffrax.ODETerm(lambda t, y, _: jnp.array([y[1], -1000 * y[0] - 5000 * y[0] ** 3]))
        terms = diffrax.MultiTerm(drift, diffrax.ControlTerm(lambda t, y, _: jnp.array([[0.0], [1.0]]), wiener))
        saved = diffrax.SaveAt(ts=jnp.linspace(0, 1, 10_001))
        return diffrax.diffeqsolve(
            terms,
            diffrax.SRA1(),
            0,
            1,
            1e-4,
            jnp.array([0.4, 0.0]),
            saveat=saved,
            max_steps=10_010,
            adjoint=diffrax.ForwardMode(),
        ).ys

    ensemble = jax.jit(jax.vmap(path))
    return lambda: _energy_gain(*np.asarray(ensemble(jax.random.split(jax.random.key(0), 200)))[:, -1].T)


def discover_stochlag(path):
    import xarray as xr

    import stochlag

    dataset = xr.load_dataset(path)
    return lambda: str(stochlag.discover(dataset).lagrangian)


def discover_pysindy(path):
    import pysindy
    import xarray as xr

    dataset = xr.load_dataset(path)
    paths = list(np.stack([dataset["x"].values, dataset["x_t"].values], axis=-1))

    def fit():
        library = pysindy.PolynomialLibrary(4) + pysindy.FourierLibrary(1)  # 15 and 4 candidates
        return pysindy.SINDy(pysindy.STLSQ(threshold=200), library).fit(paths, t=1e-4).equations()[1]

    return fit


def _membrane(path):
    import xarray as xr

    return xr.load_dataset(path).isel(realization=0, drop=True)


def _error_of_the_tensions(along_x, along_y):
    """Those of examples/membrane.yaml are 100 and 64."""
    return f"{100 * max(abs(along_x / 100 - 1), abs(along_y / 64 - 1)):.2g} %"


def membrane_stochlag(path):
    import stochlag

    dataset = _membrane(path)

    def fit():
        pulls = stochlag.discover(dataset).acceleration["u"].as_coefficients_dict()
        by_name = {str(shape): float(pull) for shape, pull in pulls.items()}
        return f"{len(pulls)} terms; {_error_of_the_tensions(by_name['u_xx'], by_name['u_yy'])}"

    return fit


def membrane_pysindy(path):
    """The weak form of the system (u, u_t), with derivatives up to the fourth as ours has.

    Its default domains are too small to find the tensions. These are the most accurate of five settings.
    """
    import pysindy

    dataset = _membrane(path)
    states = np.stack([dataset[name].transpose("x", "y", "time").values for name in ("u", "u_t")], axis=-1)
    grid = np.stack(np.meshgrid(dataset["x"], dataset["y"], dataset["time"], indexing="ij"), axis=-1)

    def fit():
        np.random.seed(0)
        library = pysindy.WeakPDELibrary(
            function_library=pysindy.PolynomialLibrary(3, include_bias=False),
            derivative_order=4,
            spatiotemporal_grid=grid,
            include_interaction=False,
            K=1000,
            H_xt=np.array([0.3, 0.24, 0.02]),
            p=8,
        )
        model = pysindy.SINDy(pysindy.STLSQ(threshold=0.5, alpha=0), library)
        model.fit(states, t=dataset["time"].values, feature_names=["u", "v"])
        pulls = dict(zip(model.get_feature_names(), model.coefficients()[1], strict=True))
        return f"{np.count_nonzero(list(pulls.values()))} terms; {_error_of_the_tensions(pulls['u_11'], pulls['u_22'])}"

    return fit


def discover_sfi(path):
    import SFI
    import xarray as xr
    from SFI.bases import monomials_up_to

    dataset = xr.load_dataset(path)

    def fit():
        paths = SFI.TrajectoryCollection.from_arrays(X=dataset["x"].values[0][:, None], dt=float(dataset["time"][1]))
        inference = SFI.UnderdampedLangevinInference(paths)
        inference.infer_force(monomials_up_to(order=3, dim=1, include_v=True, rank="vector"))
        inference.sparsify_force(criterion="PASTIS")
        return str(np.round(np.asarray(inference.force_coefficients), 3))

    return fit


def modes_stochlag(name):
    import stochlag
    from benchmarks.structures import TIMED

    structure = TIMED[name]
    record = structure.record()
    return lambda: _verdict(structure, [mode.frequency for mode in stochlag.discover(record).modes])


def modes_pyoma(name):
    from benchmarks.modal import pyoma_frequencies
    from benchmarks.structures import TIMED

    structure = TIMED[name]
    record = structure.record()
    readings = np.column_stack([record[name] for name in structure.channels])
    return lambda: _verdict(
        structure, pyoma_frequencies(readings, structure.rate, ["Neu"], with_errors=True)["Neu"]
    ).lower()


def hammer_stochlag():
    import stochlag
    from benchmarks.modal_tests import BAR_BAND, struck_bar

    record = struck_bar()

    def fit():
        model, hertz = stochlag.discover(record, inputs=["f"], band=BAR_BAND), np.arange(*BAR_BAND)
        return _of_the_bar([mode.frequency for mode in model.modes], model.frequency_response(hertz).values[0].T, hertz)

    return fit


def hammer_sdypy():
    """It is told the true frequencies, as if its poles had been picked by hand."""
    from sdypy import EMA

    from benchmarks.modal_tests import BAR, BAR_BAND, struck_bar

    record, (low, high) = struck_bar(), BAR_BAND

    def fit():
        measured = np.fft.rfft(record[BAR.channels[0]]) / np.fft.rfft(record["f"])
        lines = np.fft.rfftfreq(BAR.samples, 1 / BAR.rate)
        model = EMA.Model(measured[None], lines, lower=low, upper=high, pol_order_high=40, frf_form="accelerance")
        model.get_poles(show_progress=False)
        model.select_closest_poles(list(BAR.hertz))
        response, _ = model.get_constants(whose_poles="own")
        is_inside = model.freq >= low
        return _of_the_bar(np.sort(model.nat_freq), response.T[is_inside], model.freq[is_inside]).lower()

    return fit


def _of_the_bar(frequencies, response, hertz):
    from benchmarks.modal_tests import BAR, error_of

    return f"{_verdict(BAR, frequencies)}; {error_of(response, BAR, hertz):.2%}"


def _verdict(structure, hertz):
    return "right" if structure.is_given_by(hertz) else f"WRONG: {len(hertz)} modes"


def library_stage(path, *threads):
    """Each call takes the next number of threads."""
    import dask

    from stochlag import discovery
    from stochlag.compute.threads import one_blas_thread
    from stochlag.data.readers.reading import read
    from stochlag.settings import Settings

    recording = read(path, Settings.of())
    problem, turns = discovery.pose(recording, Settings.of()), itertools.cycle(map(int, threads))

    def reduce():
        with dask.config.set(num_workers=next(turns)), one_blas_thread():
            return float(problem.statistics(recording, with_mean=True).products.sum())

    return reduce


def _energy_gain(x, v):
    """By Itô's rule the mean energy rises by σ² t / 2. Euler's method would add about 25."""
    gains = v**2 / 2 + 500 * x**2 + 1250 * x**4 - 112
    return "right" if abs(gains.mean() - 0.5) < 5 * gains.std() / np.sqrt(len(gains)) else "WRONG"


if __name__ == "__main__":
    name, repeats, *arguments = sys.argv[1:]
    job, calls = globals()[name](*arguments), []
    for _ in range(int(repeats)):
        cpu, wall = time.process_time(), time.perf_counter()
        answer = job()
        calls.append({"cpu": time.process_time() - cpu, "wall": time.perf_counter() - wall, "answer": answer})
    print(json.dumps(calls))
