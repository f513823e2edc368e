"""Where a record is cut, and what is fitted of it."""

import numpy as np
import oscillators
import pytest
from laboratory import DAMPING, PERIOD, experiment
from simulated import codes, coefficients

import stochlag
from stochlag.preparation.episodes.finding import episodes_of
from stochlag.reporting.text.episodes import episode_lines

RELEASES = [(8, 1.0), (45, -0.7), (80, 0.9)]
BLOWS = [(6, 3.0), (40, -2.0), (40.3, 1.0), (75, 2.5)]  # the second is double


def episodes(data):
    time, *channels = data.values()
    return episodes_of(time, np.array(channels))


def activities(data):
    return [episode.activity for episode in episodes(data)]


def assert_free_between(data, moments, lead):
    """Each decay begins within a period after its moment, and has ended `lead` before the next."""
    decays = [episode for episode in episodes(data) if episode.activity == "decaying freely"]
    delays = np.array([decay.start for decay in decays]) - moments
    assert np.all((delays > 0) & (delays < PERIOD))
    assert np.all(np.array([decay.end for decay in decays[:-1]]) < np.array(moments[1:]) - lead)


@pytest.mark.parametrize("seed", range(3))
def test_releases_are_told_from_the_hand_that_makes_them(seed):
    data = experiment(115, RELEASES, stopped=105, cube=3 * seed, seed=seed)
    assert activities(data) == ["at rest", *["handled", "decaying freely"] * 3, "handled", "at rest"]
    assert_free_between(data, [8, 45, 80], lead=2 * PERIOD)
    assert 95 < episodes(data)[-2].start < 105


@pytest.mark.parametrize("seed", range(3))
def test_blows_are_found_and_a_double_one_counts_once(seed):
    data = experiment(90, blows=BLOWS, cube=3 * seed, seed=seed)
    assert activities(data) == ["at rest", *["struck", "decaying freely"] * 3]
    assert_free_between(data, [6, 40.3, 75], lead=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_blows_that_turn_the_phase_and_leave_the_swing_are_found(seed):
    # Each later blow comes at a turning point. It adds the energy that three periods have taken.
    data = experiment(20, blows=[(0.5, 3.0), (7.3, 2.2), (13.9, -2.2)], seed=seed)
    assert activities(data) == ["at rest", *["struck", "decaying freely"] * 3]
    assert_free_between(data, [0.5, 7.3, 13.9], lead=0.0)


@pytest.mark.parametrize("seed", range(3))
def test_a_decay_of_three_periods_between_two_hands_gives_its_spring(seed):
    data = experiment(14, releases=[(5, 1.0)], stopped=11.3, cube=4, seed=seed)
    assert activities(data) == ["at rest", "handled", "decaying freely", "handled", "at rest"]
    found = coefficients(stochlag.discover(data))
    assert found["lagrangian", None, "x**2"] == pytest.approx(-4.5, rel=0.02)
    assert found["lagrangian", None, "x**4"] == pytest.approx(-1.0, rel=0.1)


def test_a_record_that_is_shaken_from_rest_is_not_cut():
    x = oscillators.linear(1500, seed=1)["x"]
    x[:300] *= np.linspace(0, 1, 300) ** 2
    assert not {"handled", "struck"} & set(activities({"time": oscillators.STEP * np.arange(1500), "x": x}))


def test_the_episodes_leave_no_gap():
    data = experiment(90, blows=BLOWS)
    found = episodes(data)
    assert [episode.start for episode in found[1:]] == [episode.end for episode in found[:-1]]
    assert (found[0].start, found[-1].end) == (0, data["time (s)"][-1])


@pytest.mark.parametrize("seed", range(20))
def test_a_shaken_record_is_one_episode(seed):
    friction = np.random.default_rng(seed).choice([0.02, 0.1, 0.6])
    assert activities(oscillators.linear(1500, seed=seed, left_side=(1, friction, 9))) == ["shaken"]


def test_a_decay_into_the_noise_is_one_episode():
    assert activities(experiment(150, start=1.0)) == ["decaying freely"]


@pytest.mark.parametrize("ratio", [1.02, 1.05, 1.1, 1.2, 1.5])
def test_beats_are_no_releases(ratio):
    time = 0.05 * np.arange(4000)
    x = np.exp(-time / 80) * (np.cos(3 * time) + np.cos(3 * ratio * time)) + oscillators.noise(4000, 0.01)
    assert not {"handled", "struck"} & set(activities({"time": time, "x": x}))


def test_a_gap_is_no_hold():
    data = experiment(60, start=1.0)
    data["x"][300:380] = np.nan
    assert activities(data) == ["decaying freely"]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    data = experiment(115, RELEASES, stopped=105, cube=4)
    return data, stochlag.discover(data)


def test_several_releases_are_fitted_together(released):
    _, model = released
    expected = {
        ("lagrangian", None, "x**2"): -4.5,
        ("lagrangian", None, "x**4"): -1.0,
        ("dissipation", None, "x_t**2"): DAMPING / 2,
    }
    found = coefficients(model)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.02)
    assert len(found) == 5 and not codes(model) and not model.blocks
    assert model.verdict.grade == "good"


def test_the_printout_lists_the_episodes_and_the_report_shades_them(released, tmp_path):
    data, model = released
    lines = episode_lines(model)
    assert len(lines) == 9 and lines[0].startswith("0.0 to ") and lines[0].endswith(" s: at rest")
    assert all(line in str(model) for line in lines)
    model.report(tmp_path / "report.html", data)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<title>handled</title>") == 2 * 4  # two widths


def test_other_data_are_cut_for_their_verdict_too(released):
    assert released[1].validate(experiment(90, blows=BLOWS, cube=4, seed=5)).grade == "good"


def test_the_cut_can_be_switched_off():
    model = stochlag.discover(experiment(60, blows=[(6, 3.0), (30, 2.0)]), episodes=False, effort="quick")
    assert model.details["data"]["realizations"] == 1 and not episode_lines(model)
