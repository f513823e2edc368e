"""The systems that are timed, and how each is recorded."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stochlag.files import template_root
from stochlag.storage.system_file import System

DUFFING = "x_t**2/2 - k*x**2/2 - alpha*x**4/4"
PENDULUM = "x_t**2/2 + g*cos(x)"
VISCOUS = "c*x_t**2/2"


@dataclass(frozen=True)
class Camera:
    """Keeps the positions alone."""

    noise: float = 0.0
    missing: float = 0.0
    glitches: float = 0.0
    jitter: int = 1  # one of every so many samples is kept, at random
    wraps: bool = False

    def __call__(self, dataset, names):
        random = np.random.default_rng(1)
        groups = dataset.sizes["time"] // self.jitter
        kept = self.jitter * np.arange(groups) + random.integers(max(self.jitter - 1, 1), size=groups)
        seen = dataset[list(names)].isel(time=kept).load()
        for name in names:
            values = seen[name].values
            values += self.noise * random.standard_normal(values.shape)
            values += 3 * values.std() * (random.random(values.shape) < self.glitches)
            values[:] = np.angle(np.exp(1j * values)) if self.wraps else values
            values[random.random(values.shape) < self.missing] = np.nan
        return seen


def system(lagrangian, volatility, parameters, realizations, duration, step, **more):
    sampling = {"realizations": realizations, "duration": duration, "step": step}
    values = {"format": 1, "coordinates": list(volatility), "lagrangian": lagrangian, "volatility": volatility}
    return System.of(values | {"parameters": parameters, "sampling": sampling} | more)


def damped_duffing(duration, step):
    return system(DUFFING, {"x": "s"}, {"k": 4, "alpha": 3, "c": 0.3, "s": 1}, 1, duration, step, dissipation=VISCOUS)


def chain(size, realizations=20, duration=100, step=0.005):
    names = [f"q{i + 1:02}" for i in range(size)]
    stretches = [names[0], *(f"({b} - {a})" for a, b in itertools.pairwise(names))]
    kinetic = " + ".join(f"{name}_t**2/2" for name in names)
    springs = " + ".join(f"k*{stretch}**2/2 + a*{stretch}**4/4" for stretch in stretches)
    parameters = {"k": 25, "a": 60, "c": 0.4, "s": 2}
    return system(
        f"{kinetic} - ({springs})",
        dict.fromkeys(names, "s"),
        parameters,
        realizations,
        duration,
        step,
        dissipation=f"c*({kinetic})",
    )


def membrane(duration):
    """The example, as one record on 57 × 45 sensors."""
    example = System.load(Path(__file__).parents[1] / "examples" / "membrane.yaml").model_dump()
    sampling = {"realizations": 1, "duration": duration, "step": 1e-3}
    return System.of(example | {"field": example["field"] | {"intervals": [56, 44]}, "sampling": sampling})


def paper(name, realizations=None):
    found = System.load(template_root() / "config" / "system" / f"{name}.yaml")
    values = found.model_dump(mode="json", exclude_defaults=True)
    values["sampling"]["realizations"] = realizations or values["sampling"]["realizations"]
    return System.of(values)


def field(lagrangian, parameters, realizations, duration, step, intervals, shape):
    grid = {"length": 1, "intervals": intervals, "ends": "fixed"}
    return system(
        lagrangian,
        {"u": "s"},
        parameters,
        realizations,
        duration,
        step,
        dissipation="c*u_t**2/2",
        field=grid,
        start={"u": shape},
    )


def mechanics():
    """With velocities."""
    one, duffing = {"x": "s"}, {"k": 4, "alpha": 3, "c": 0.3}
    return {
        "ambient": damped_duffing(2000, 0.01),
        "nanoscale": system(
            DUFFING, one, {"k": 4e12, "alpha": 3e28, "c": 3e5, "s": 10}, 1, 2e-3, 1e-8, dissipation=VISCOUS
        ),
        "double_well": system(
            DUFFING,
            one,
            {"k": -2, "alpha": 1, "c": 0.5, "s": 0.8},
            40,
            50,
            0.01,
            dissipation=VISCOUS,
            spread={"x": 2, "x_t": 1},
        ),
        "free_particle": system("x_t**2/2", one, {"s": 0.7}, 200, 5, 0.01),
        "state_noise": system(
            "x_t**2/2 - k*x**2/2",
            {"x": "sqrt(a + b*x**2)"},
            {"k": 9, "c": 0.8, "a": 0.5, "b": 2},
            1,
            2000,
            0.01,
            dissipation=VISCOUS,
        ),
        "driven": system(
            DUFFING,
            one,
            duffing | {"d": 0.2, "gain": 2.5, "s": 0.2},
            1,
            1000,
            0.01,
            dissipation=f"{VISCOUS} + d*x_t**2*Abs(x_t)/3",
            forcing={"x": "gain*f"},
            inputs={"f": "sin(1.2*t) + sin(t/31)*sin(2.7*t)"},
        ),
        "shaken_frame": system(
            "(a_t**2 + m*b_t**2 + n*c_t**2)/2 - (ka*a**2 + kb*(b - a)**2 + kc*(c - b)**2)/2",
            {"a": "1", "b": "0.8", "c": "0.6"},
            {"m": 0.7, "n": 0.4, "ka": 400, "kb": 300, "kc": 150},
            1,
            1000,
            0.002,
            dissipation="0.6*a_t**2 + 0.4*(b_t - a_t)**2 + 0.25*(c_t - b_t)**2",
            noise_correlation=[[1, 0.6, 0.4], [0.6, 1, 0.6], [0.4, 0.6, 1]],
        ),
        "magnetic_trap": system(
            "(x_t**2 + y_t**2)/2 + b*(x*y_t - y*x_t)/2 - k*(x**2 + y**2)/2",
            {"x": "s", "y": "s"},
            {"b": 1.5, "k": 4, "s": 0.2},
            50,
            20,
            0.01,
            spread=dict.fromkeys(["x", "y", "x_t", "y_t"], 1),
        ),
        "double_pendulum": system(
            "a_t**2/2 + m*b_t**2/2 + j*a_t*b_t*cos(a - b) + 12*cos(a) + 4*cos(b)",
            {"a": "0.1", "b": "0.06"},
            {"m": 0.3, "j": 0.35},
            50,
            10,
            0.002,
            spread={"a": 2, "b": 2},
            angles=["a", "b"],
        ),
        "chain": chain(10),
        "sine_gordon": field(
            "u_t**2/2 - t2*u_x**2/2 + g*cos(u)",
            {"t2": 0.25, "g": 30, "c": 0.6, "s": 1},
            10,
            4,
            1e-3,
            128,
            "2.8*sin(pi*x)**3",
        ),
    }


def large():
    """From positions: many coordinates, and many samples."""
    return {
        "filmed_chain_5": (chain(5, 1, 1000, 0.025), Camera(0.002)),
        "filmed_chain_10": (chain(10, 1, 1000, 0.025), Camera(0.002)),
        "a million samples, 25 a period": (damped_duffing(100_000, 0.1), Camera(0.01)),
        "a million samples, 500 a period": (damped_duffing(5000, 0.005), Camera(0.01)),
    }


def instruments():
    """Systems that declare their sensors and blocks."""
    one = {"k": 4, "alpha": 3, "c": 0.3, "s": 1}

    def duffing(sensors, blocks, step=0.05, **more):
        return system(
            DUFFING, {"x": "s"}, one, 1, 3000, step, dissipation=VISCOUS, sensors=sensors, blocks=blocks, **more
        )

    def frame(duration, volatility, **more):
        return system(
            "(a_t**2 + m*b_t**2 + n*c_t**2)/2 - (ka*a**2 + kb*(b - a)**2 + kc*(c - b)**2)/2",
            dict(zip("abc", volatility, strict=True)),
            {"m": 0.7, "n": 0.4, "ka": 400, "kb": 300, "kc": 150},
            1,
            duration,
            0.01,
            dissipation="0.6*a_t**2 + 0.4*(b_t - a_t)**2 + 0.25*(c_t - b_t)**2",
            **more,
        )

    fine = {"x": 0.003}
    return {
        "vibrometer": duffing({"x_t": 0.05}, {"offset": 0.2}),
        "accelerometer": duffing({"x_tt": 0.05}, {"offset": 9.81, "anti_alias": 8}),
        "lag": duffing(fine, {"lag": 0.15}),
        "exposure": duffing(fine, {"exposure": 0.2}, step=0.2),
        "drift": duffing({"x": 0.01}, {"drift": 0.015}),
        "hum": duffing({"x": 0.01}, {"hum": {"frequency": 3.1, "sine": 0.1}}),
        "coloured force": duffing(fine, {"coloured_force": 0.5}),
        "unrecorded drive": duffing(fine, {}, forcing={"x": "3*sin(4.3*t)"}),
        "waves": system(
            DUFFING,
            {"x": "s"},
            {"k": 0.36, "alpha": 0.5, "c": 0.03, "d": 0.25, "s": 0.04},
            1,
            40_000,
            0.4,
            dissipation=f"{VISCOUS} + d*x_t**2*Abs(x_t)/3",
            sensors={"x": 0.001},
            blocks={"band_force": {"frequency": 0.127, "damping_ratio": 0.25}},
        ),
        "three storeys, accelerometers": frame(
            1000,
            ("1", "0.8", "0.6"),
            sensors=dict.fromkeys(["a_tt", "b_tt", "c_tt"], 0.3),
            blocks={"offset": 0.2, "anti_alias": 40},
        ),
        "three storeys, shaking ground": frame(
            600, ("1", "0.7", "0.4"), sensors=dict.fromkeys("abc", 3e-4), noise_correlation=[[1] * 3] * 3
        ),
    }


def measured():
    """Each with its camera."""
    one = {"x": "s"}
    far = "x_t**2/2 - k*(x - 250)**2/2 - alpha*(x - 250)**4/4"
    carts = "(x_t**2 + m*y_t**2)/2 - (30*x**2 + k*(y - x)**2 + 20*y**2)/2"
    return {
        "positions_only": (damped_duffing(3000, 0.1), Camera()),
        "coarse": (damped_duffing(8000, 0.35), Camera()),
        "noisy_sensor": (damped_duffing(3000, 0.03), Camera(0.05)),
        "gaps_and_jitter": (damped_duffing(3000, 0.01), Camera(0.01, missing=0.1, jitter=5)),
        "video_releases": (
            system(
                PENDULUM,
                one,
                {"g": 19.6, "c": 0.08, "s": 0.05},
                12,
                30,
                1 / 30,
                dissipation=VISCOUS,
                start={"x": 1},
                spread={"x": 0.6},
            ),
            Camera(0.005, glitches=0.003),
        ),
        "over_the_top": (
            system(PENDULUM, one, {"g": 4, "c": 0.25, "s": 1.5}, 1, 2000, 0.04, dissipation=VISCOUS),
            Camera(0.002, wraps=True),
        ),
        "offset_origin": (
            system(
                far, one, {"k": 4, "alpha": 3, "c": 0.3, "s": 1}, 1, 3000, 0.05, dissipation=VISCOUS, start={"x": 250}
            ),
            Camera(0.01),
        ),
        "two_carts": (
            system(
                carts,
                {"x": "1", "y": "1.3"},
                {"m": 1.6, "k": 12},
                1,
                2000,
                0.02,
                dissipation="0.2*x_t**2 + 0.25*y_t**2",
            ),
            Camera(0.004),
        ),
        "filmed_string": (
            field("u_t**2/2 - t2*u_x**2/2", {"t2": 1, "c": 0.5, "s": 1}, 8, 8, 2e-3, 64, "sin(pi*x)**3/2"),
            Camera(0.002),
        ),
    }
