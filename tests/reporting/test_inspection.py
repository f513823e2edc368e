"""`stochlag inspect`, as a user runs it."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import oscillators
import pandas as pd
import pytest
from simulated import dataset, string

from stochlag.cli import main


@pytest.fixture
def inspected(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(columns, *words):
        pd.DataFrame(columns).rename(columns={"time": "t (s)"}).to_csv("data.csv", index=False)
        assert main(["inspect", "data.csv", *words]) == 0
        return " ".join(capsys.readouterr().out.split())

    return run


def number_after(words, printed):
    return float(re.search(rf"{words} ?([\d.]+)", printed)[1])


def test_a_ring_down_gets_its_peak_and_its_backbone(inspected):
    printed = inspected(oscillators.ring_down())
    assert printed.index("coordinate x: column 2") < printed.index("Peaks")
    assert number_after("Peaks x:", printed) == pytest.approx(oscillators.FREQUENCY, rel=0.01)
    ratios = [float(ratio) for ratio in re.findall(r"damping ratio ([\d.]+)", printed)]
    assert ratios[-1] == pytest.approx(0.1 / 6, rel=0.1)
    assert "Suggested settings none" in printed
    assert sorted(path.name for path in Path().iterdir()) == ["data.csv"]


def test_a_force_that_was_not_named_is_guessed_and_gives_the_frequency_response(inspected):
    push = oscillators.noise(6000)
    data = oscillators.linear(6000, np.repeat(push, oscillators.FINE), shaking=0.0) | {"F (N)": push}
    printed = inspected(data, "--out", "first")
    assert "inputs=[3], as it was read here" in printed
    assert number_after("Hz:", printed.partition("x / F")[2]) == pytest.approx(1 / (0.4 * 3), rel=0.05)
    assert "Coherence of x" in Path("first/inspection.html").read_text()


def test_a_broad_peak_does_not_get_the_response_of_its_sharp_neighbour(inspected):
    push, frequency = oscillators.noise(20_000), np.fft.rfftfreq(20_000, 0.01)
    modes = ((0.05, 8.0, 0.005), (1.0, 11.0, 0.2))
    response = sum(size / (own**2 - frequency**2 + 2j * ratio * own * frequency) for size, own, ratio in modes)
    x = np.fft.irfft(response * np.fft.rfft(push))
    printed = inspected({"time": np.arange(20_000) / 100, "x": x, "F": push}, "inputs=[F]")
    found = [float(number) for number in re.findall(r"x / F at ([\d.]+) Hz", printed)]
    assert found == pytest.approx([8, 11], rel=0.1)


def test_a_steady_tone_is_named_before_the_peaks(inspected):
    data = oscillators.linear()
    printed = inspected(oscillators.plus(data, oscillators.sine(data, 2.5, 3)))
    assert printed.index("mostly one steady tone, at 2.5 Hz") < printed.index("Peaks")
    assert "band=[" in printed


def test_noise_and_a_dead_sensor_are_said_to_be_so(inspected):
    columns = {"time": np.arange(3000.0), "a": oscillators.noise(3000), "b": np.ones(3000)}
    printed = inspected(columns, "coordinates=[a,b]", "--out", "page.html")
    assert "a: none, so it shows no resonance b: it never moves" in printed and " nan" not in printed


def test_a_ring_down_of_a_few_periods_is_not_denied_its_resonance(inspected):
    time = np.arange(1000) / 500
    printed = inspected(
        {"time": time, "x": np.exp(-time / 4) * np.cos(4 * np.pi * time) + oscillators.noise(1000, 0.003)}
    )
    assert "fewer than 8 periods" in printed and "no resonance" not in printed


def test_a_peaks_width_is_explained(inspected):
    assert "a width is taken at half the peak's height" in inspected(oscillators.ring_down())


def test_a_still_start_is_listed_and_an_angle_suggests_its_setting(inspected):
    x = np.r_[np.ones(300), oscillators.ring_down()["x"]] + oscillators.noise(1500, 0.001, seed=5)
    printed = inspected({"time": oscillators.STEP * np.arange(1500), "theta (rad)": x})
    assert number_after(r"s: handled ", printed) == pytest.approx(15 + 1, abs=1)  # the decay counts from its first turn
    assert "angles=[theta]" in printed or "angle theta" in printed


def test_a_field_is_inspected_where_it_moves_most(tmp_path, capsys):
    dataset(string(realizations=2, duration=30, step=0.01)).to_netcdf(tmp_path / "string.nc")
    assert main(["inspect", str(tmp_path / "string.nc"), "--out", str(tmp_path)]) == 0
    assert number_after(r"u at x = [\d.]+:", capsys.readouterr().out) == pytest.approx(0.5, rel=0.1)


def test_a_files_name_stays_text_in_the_page(inspected):
    inspected(oscillators.ring_down())
    Path("data.csv").rename("<b>.csv")
    assert main(["inspect", "<b>.csv", "--out", "page.html"]) == 0
    assert "<b>" not in Path("page.html").read_text()


def test_too_few_samples_are_refused_in_one_line(tmp_path, capsys):
    pd.DataFrame({"t": np.arange(9.0), "x": np.sin(np.arange(9.0))}).to_csv(tmp_path / "short.csv", index=False)
    assert main(["inspect", str(tmp_path / "short.csv")]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_it_imports_no_compiler_and_no_estimator():
    code = "import sys, stochlag.reporting.inspection; print({'numba', 'stochlag.discovery'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
