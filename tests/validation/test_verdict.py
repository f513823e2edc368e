"""The grade of true models, of wrong ones, and of data with no oscillator; and that all who show it agree."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import oscillators
import pandas as pd
import pytest
from scipy import signal
from simulated import dataset, duffing, string, system

import stochlag
from stochlag import Model, StochlagError
from stochlag.cli import main
from stochlag.mechanics.instruments import BlockRecord, Mixture
from stochlag.mechanics.model import Caution
from stochlag.simulation.ensemble import recording_of
from stochlag.validation import model_checks, validate, validate_if_possible
from stochlag.validation.replicas import replicas_of
from stochlag.validation.replicas.runs import RANDOM
from stochlag.validation.weights import DOUBTS, FINE_DETAIL, REMARKS

MULTISINE = " + ".join(f"sin({0.9 + 0.11 * k:.2f}*t + {k * k})" for k in range(24))
RIGS = {
    "shaken": {"duration": 1500, "step": 0.1, "sensors": {"x": 0.01}},
    "shaken, with velocities": {"duration": 1500, "step": 0.02},
    "released": {"duration": 150, "step": 0.05, "start": {"x": 1.5}, "sensors": {"x_tt": 0.02}},
    "driven": {
        "duration": 300,
        "step": 0.1,
        "sensors": {"x": 0.01},
        "forcing": {"x": "b*u"},
        "inputs": {"u": MULTISINE},
    },
}


def rig(name, **factors):
    values = {"k": 4, "alpha": 1, "c": 0.04 if name == "released" else 0.1, "s": 0.5 if "shaken" in name else 0.01} | (
        {"b": 0.1} if name == "driven" else {}
    )
    return duffing({key: value * factors.get(key, 1) for key, value in values.items()}, **RIGS[name])


def verdict_on(model, truth, seed=0):
    return validate(model, recording_of(truth, seed)).verdict


def failed(verdict):
    return {check.name for check in verdict.checks if check.grade != "good"}


@pytest.mark.parametrize("name", RIGS)
def test_a_true_model_is_good(name):
    assert [verdict_on(rig(name).model, rig(name), seed).grade for seed in range(3)] == ["good"] * 3


@pytest.mark.parametrize(
    ("name", "factors", "check"),
    [
        ("shaken", {"k": 1.25}, "frequency"),
        ("shaken", {"s": 1.6}, "distribution"),
        ("shaken, with velocities", {"alpha": 3}, "frequency"),
        ("released", {"c": 1.4}, "damping"),
        ("released", {"alpha": 1.3}, "left_out"),
        ("released", {"k": 1.04}, "frequency"),
        ("driven", {"b": 1.3}, "frequency_response"),
        ("driven", {"k": 1.05}, "free_run"),
    ],
)
def test_a_wrong_coefficient_fails_the_check_that_shows_it(name, factors, check):
    assert check in failed(verdict_on(rig(name, **factors).model, rig(name)))


def test_a_gain_that_is_far_too_low_is_poor_though_the_noise_makes_up_the_spectrum():
    verdict = verdict_on(rig("driven", b=1 / 450, s=35).model, rig("driven"))
    assert verdict.grade == "poor" and "of the power of x follows the input, and in the model" in verdict.summary


def test_an_upright_pendulum_under_its_controller_is_judged_by_short_runs():
    """x_tt = 20 x + 2 u + 0.1 Ẇ would fall over within a second, if the logged input did not answer its own noise."""
    step, kicks = 0.005, oscillators.noise(6000, 0.1 * np.sqrt(0.005))
    x, v, rows = 0.0, 0.0, []
    for k, kick in enumerate(kicks):
        u = 30 * (0.1 * np.sin(3 * k * step) - x) - 2 * v
        rows.append((k * step, x, u))
        x += step * v / 2
        v += step * (20 * x + 2 * u) + kick
        x += step * v / 2
    data = pd.DataFrame(rows, columns=["t", "x", "u"])
    data["x"] += oscillators.noise(len(data), 1e-5, seed=2)
    blocks = BlockRecord("hold", "u", {"time": step}), BlockRecord("feedback", "u")

    def grade(gain):
        more = {"forcing": {"x": f"{gain}*u"}, "inputs": {"u": "0"}, "sensors": {"x": 1e-5}}
        model = system("x_t**2/2 + 10*x**2", {"x": "0.1"}, {}, **more).model
        return Model._of(replace(model, blocks=blocks)).validate(data).grade

    assert grade(2) == "good" != grade(4)


def test_a_model_that_diverges_is_poor():
    verdict = verdict_on(rig("shaken", alpha=-3).model, rig("shaken"))
    assert verdict.grade == "poor" and "simulations diverge" in verdict.summary


def test_the_filters_replicas_have_the_stationary_variance():
    """It is σ² / (2 c k), and the sensor's own."""
    truth = system("x_t**2/2 - 2*x**2", {"x": "1"}, {}, 1, 3000, 0.1, dissipation="x_t**2/2", sensors={"x": 0.2})
    (stretch,) = replicas_of(truth.model, recording_of(truth, 0)).stretches
    assert stretch.readings[RANDOM].var() == pytest.approx(1 / 8 + 0.2**2, rel=0.02)


def structure(frequencies=(3, 8), volatility=(1, 1), **more):
    """Two modes that one accelerometer hears, and the system whose record it is."""
    first, second = (omega**2 for omega in frequencies)
    truth = system(
        f"a_t**2/2 + b_t**2/2 - {first}*a**2/2 - {second}*b**2/2",
        dict(zip("ab", map(str, volatility), strict=True)),
        {},
        **{"duration": 800, "step": 0.04, "dissipation": "0.06*a_t**2 + 0.1*b_t**2"} | more,
        sensors={"y_t": 0.05},
        sensor_equations={"y_t": "a_t - 0.7*b_t"},
    )
    assert isinstance(truth.model.sensors[0], Mixture)
    return truth


def test_a_structures_replicas_have_the_stationary_variance():
    """Each mode's velocity has σ² / 2c."""
    (stretch,) = replicas_of(structure().model, recording_of(structure(), 0)).stretches
    assert stretch.readings[RANDOM].var() == pytest.approx(1 / 0.24 + 0.49 / 0.4, rel=0.06)
    assert verdict_on(structure().model, structure()).grade == "good"


def test_a_structure_with_no_mode_where_the_power_lies_is_poor():
    verdict = verdict_on(structure((3, 20), (1, 0.1)).model, structure((3, 8), (1, 10)))
    assert verdict.grade == "poor" and "too little at 1.2" in verdict.summary


def test_a_structures_ring_down_shows_a_small_error_of_its_damping():
    released = {"volatility": (0.002, 0.002), "duration": 60, "start": {"a": 1, "b": 0.3}}
    wrong = structure(dissipation="0.08*a_t**2 + 0.1*b_t**2", **released)
    assert verdict_on(structure(**released).model, structure(**released)).grade == "good"
    assert "damping" in failed(verdict_on(wrong.model, structure(**released)))


@pytest.mark.parametrize("is_a_structure", [True, False])
def test_a_blow_in_the_first_samples_is_not_taken_for_the_start(is_a_structure):
    """A run that began from the readings after the blow would ring as they do, whatever its gain."""
    blow = {"inputs": {"u": "exp(-((t - 0.5)/0.1)**2)"}, "duration": 60}

    def struck(gain):
        if is_a_structure:
            return structure(volatility=(0, 0), forcing={"a": "40*u", "b": f"{100 * gain}*u"}, **blow)
        return duffing(
            {"alpha": 0.1, "s": 0.01}, step=0.04, forcing={"x": f"{4 * gain}*u"}, sensors={"x": 0.002}, **blow
        )

    assert verdict_on(struck(1).model, struck(1)).grade == "good"
    assert "frequency_response" in failed(verdict_on(struck(0.3).model, struck(1)))


@pytest.mark.parametrize(
    ("truth", "small", "large"),
    [
        (structure(volatility=(0.002, 0.002), duration=60, start={"a": 1, "b": 0.3}), 0.05, 0.2),
        (duffing({"s": 0.002}, duration=20, start={"x": 1}, sensors={"x": 0.003}), 0.2, 0.5),
    ],
    ids=["one of two modes", "a lone mode"],
)
def test_a_ring_down_that_hardly_tells_a_damping_says_so(truth, small, large):
    def with_errors_of(share):
        terms = [
            replace(t, std_error=share * t.coefficient) if t.part == "dissipation" else t for t in truth.model.terms
        ]
        return failed(verdict_on(replace(truth.model, terms=tuple(terms)), truth))

    assert (with_errors_of(small), with_errors_of(large)) == (set(), {"decay"})


@pytest.mark.parametrize(("power", "names"), [(3, set()), (4, set()), (5, {"potential"})])
def test_an_unbounded_potential_counts_only_if_it_ends_in_a_high_odd_power(power, names):
    more = {"dissipation": "0.02*x_t**2", **RIGS["released"]}
    truth = system(f"x_t**2/2 - 2*x**2 + 0.01*x**{power}", {"x": "0.01"}, {}, **more)
    assert failed(verdict_on(truth.model, truth)) == names


def test_a_field_is_judged_by_its_simulations():
    model = stochlag.discover(dataset(string()))
    assert model.verdict.grade == "good"
    assert model.validate(dataset(string(parameters={"t2": 3}))).grade != "good"


TIME = 0.04 * np.arange(4000)


@pytest.mark.parametrize(
    ("readings", "opening"),
    [
        (signal.chirp(TIME, 0.5, TIME[-1], 2), "Do not use this model: the readings are a tone that glides"),
        (np.sin(2 * np.pi * 0.73 * TIME), "The record is mostly one steady tone, at 0.73 Hz; do not use"),
        (signal.chirp(TIME, 1, TIME[-1], 1.1), "Do not use this model: the readings are a tone that glides"),
        (oscillators.noise(4000, seed=3).cumsum().cumsum() / 1e4, "Do not use this model: the readings have no res"),
    ],
)
def test_a_tone_or_a_noise_is_no_oscillator(readings, opening):
    table = pd.DataFrame({"t (s)": TIME, "x": readings + oscillators.noise(len(TIME), 0.01)})
    verdict = stochlag.discover(table).verdict
    assert verdict.grade == "poor" and verdict.summary.startswith(opening)


def test_a_heavily_damped_oscillator_is_one_though_its_peak_hardly_shows():
    assert stochlag.discover(oscillators.linear(left_side=(1, 3, 9))).verdict.grade == "good"


def test_a_tone_that_the_model_has_as_a_drive_is_named_and_does_no_harm():
    verdict = stochlag.discover(oscillators.linear(push=12 * np.sin(1.3 * oscillators.fine_times(3000)))).verdict
    assert verdict.grade == "good" and verdict.summary.startswith("The record is mostly one steady tone, at 0.2069")


def test_impacts_that_the_models_filter_sets_aside_are_named():
    x, _ = oscillators.nonlinear(lambda x: 9 * x + 90 * max(x - 0.7, 0), 1500, shaking=0.005, friction=0.1, start=-1.2)
    truth = system("x_t**2/2 - 9*x**2/2", {"x": "0.005"}, {}, dissipation="0.05*x_t**2", sensors={"x": 0.001})
    assert failed(Model._of(truth.model).validate(oscillators.sensed(x, size=0.001))) == {"left_out"}


def test_a_model_that_follows_the_readings_only_by_starting_again_is_poor():
    """A carriage is sent off at another speed every ten seconds. A weak spring describes each stretch, and no more."""
    speeds = np.repeat(np.random.default_rng(0).uniform(-1, 1, 20), round(10 / oscillators.STEP))
    x = oscillators.STEP * np.cumsum(speeds)
    weak_spring = system("x_t**2/2 - 0.0004*x**2/2", {"x": "0.01"}, {}, sensors={"x": 0.001})
    verdict = Model._of(weak_spring.model).validate(oscillators.sensed(x, size=0.001))
    assert {check.name: check.grade for check in verdict.checks}["left_out"] == "poor"


def warned(*codes, **details):
    cautions = tuple(Caution(code, f"It has {code}.") for code in codes)
    return replace(rig("released").model, warnings=cautions, details=details)


@pytest.mark.parametrize(
    ("model", "grade"),
    [
        (warned("clipped", "unbounded_potential"), "good"),
        (warned("residuals_depend_on_state"), "fair"),
        (warned("residuals_depend_on_state", tolerance=0.02), "good"),
        (warned("residuals_not_white", tolerance=0.02), "fair"),
    ],
)
def test_a_warning_counts_unless_it_is_a_remark_or_lies_within_the_tolerance(model, grade):
    assert verdict_on(model, rig("released")).grade == grade


def test_the_printout_shows_the_three_weightiest_warnings():
    printout = repr(Model._of(warned("clipped", "parts_differ", "impacts", "impacts", "residuals_not_white")))
    shown = [line.split()[-1].rstrip(".") for line in printout.splitlines() if line.startswith("  ! ")]
    assert shown == ["impacts", "residuals_not_white", "parts_differ"]
    assert "and 2 more of less weight" in printout


def test_each_warning_of_the_manual_has_one_weight():
    page = (Path(__file__).parents[2] / "docs/limitations.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"^\|[^|]+", page.partition("\n## Warnings\n")[2].partition("\n## ")[0], re.MULTILINE)
    assert sorted([*DOUBTS, *REMARKS]) == sorted(re.findall(r"`(\w+)`", "".join(first_cells)))
    assert set(DOUBTS) >= FINE_DETAIL


def test_data_that_are_too_short_to_check_are_refused_or_said_to_be():
    short = recording_of(duffing(**RIGS["shaken"] | {"duration": 0.5}), 0)
    with pytest.raises(StochlagError):
        validate(rig("shaken").model, short)
    verdict = validate_if_possible(rig("shaken").model, short).verdict
    assert verdict.grade == "fair" and verdict.summary.startswith("The model could not be checked")


def test_the_command_the_file_the_report_and_the_api_agree(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(oscillators.forced()).to_csv("own.csv", index=False)
    faster = oscillators.linear(push=oscillators.multisine(oscillators.fine_times(3000)), left_side=(1, 0.4, 30))
    pd.DataFrame(oscillators.forced() | faster).to_csv("other.csv", index=False)

    assert main(["discover", "own.csv", "inputs=[u]", "--out", "out"]) == 0
    model, printed = Model.load("out"), " ".join(capsys.readouterr().out.split())
    stored = json.loads((tmp_path / "out" / "model.json").read_text())["verdict"]
    assert (stored["grade"], stored["summary"]) == ("good", model.verdict.summary)
    assert [check["name"] for check in stored["checks"]] == [
        "spectrum",
        "frequency_response",
        "coherence",
        "free_run",
        "distribution",
    ]
    assert printed.index(f"Verdict good: {model.verdict.summary}") < printed.index("Estimator")
    assert repr(model).startswith("Verdict\n  good: ")
    page = html.unescape((tmp_path / "out" / "report.html").read_text())
    assert page.index(model.verdict.summary) < page.index("<h2>")
    assert all(title in page for title in ("Frequency response of x to u", "Phase of x", "Coherence", "Free run of x"))
    assert model.validate("own.csv") == model.verdict

    assert main(["validate", "out", "--data", "own.csv"]) == 0
    assert main(["validate", "out", "--data", "other.csv"]) == 3
    assert "poor: Do not use this model" in capsys.readouterr().out
    assert main(["validate", "out", "--data", "absent.csv"]) == 1
    model.report("other.html", "other.csv")
    assert "Do not use this model" in (tmp_path / "other.html").read_text()


@pytest.mark.parametrize(("duration", "names"), [(50, ["friction"]), (50_000, [])])
def test_a_model_with_no_friction_says_how_much_a_short_record_could_hide(duration, names):
    data = {"mean": {"x": 0.0}, "spread": {"x": 0.5, "x_t": 1.0}, "samples": duration / 0.1, "step": 0.1}
    model = replace(system("x_t**2/2 - 2*x**2", {"x": "0.2"}, {}).model, details={"data": data})
    found = list(model_checks.of_a_missing_friction(model))
    assert [check.name for check in found] == names
    assert all("2.1 %" in check.finding for check in found)  # 3 · 0.2 / (2 · 2 · 1 · √50)


@pytest.mark.parametrize(("alpha", "tolerance", "count"), [(3, 0.2, 1), (3, 0.05, 0), (0, 0.2, 0)])
def test_a_large_tolerance_doubts_only_nonlinear_terms(alpha, tolerance, count):
    model = replace(duffing({"alpha": alpha}).model, details={"tolerance": tolerance})
    assert len(list(model_checks.of_the_tolerance(model))) == count


def test_an_element_that_slips_within_a_step_does_not_make_the_replicas_diverge():
    """The sweep starts gently, so the first readings do not show how short the filter's steps must be."""
    keys = {"states": {"z": "x_t - 20*(Abs(x_t)*z + x_t*Abs(z))"}, "inputs": {"u": "0.9*sin(0.4*t + t**2/2000)"}}
    keys |= {"forcing": {"x": "u"}, "dissipation": "0.05*x_t**2", "sensors": {"x": 0.01}, "step": 0.2, "duration": 2000}
    truth = system("x_t**2/2 - 2*x**2 - z**2", {"x": "0.01"}, {}, **keys)
    ranges = {"x": [-3, 3], "x_t": [-6, 6]}
    assert verdict_on(replace(truth.model, details={"data": {"range": ranges}}), truth).grade == "good"


def test_a_large_tolerance_doubts_a_drive():
    drive = BlockRecord("drive", "x", {"frequency": 0.2, "sine": 1.0, "cosine": 0.0})
    model = replace(duffing({"alpha": 0}).model, blocks=(drive,), details={"tolerance": 0.2})
    (check,) = model_checks.of_the_tolerance(model)
    assert (check.grade, "pass for its drive" in check.finding) == ("fair", True)


@pytest.mark.parametrize(("share", "count"), [(-0.03, 1), (0.01, 0)])
def test_a_term_that_nearly_paid_counts_if_it_would_move_the_frequency(share, count):
    model = duffing().model
    rival = {
        "terms": [],
        "frequency_shifts": [share * Model._of(model).modes[0].frequency],
        "damping_ratio_shifts": [0],
    }
    assert len(list(model_checks.of_the_near_rival(replace(model, details={"near_rival": rival})))) == count
