"""The search for a subset of columns, against exhaustive searches and plain refits."""

from itertools import combinations

import numpy as np
import pytest

from stochlag.estimation.regression.algorithm3_threshold import sequential_threshold_least_squares
from stochlag.estimation.selection.subsets import Regression


def misfit(design, target, subset):
    columns = design[:, sorted(subset)]
    return np.sum((target - columns @ np.linalg.lstsq(columns, target)[0]) ** 2)


@pytest.mark.parametrize("seed", range(15))
def test_the_search_finds_the_optimum_of_an_exhaustive_one(seed):
    random = np.random.default_rng(seed)
    x = random.uniform(-1.5, 1.5, 200)
    design = np.column_stack([*(x**k for k in range(7)), np.sin(x), np.cos(x)])
    target = design[:, random.choice(9, 3, replace=False)] @ random.uniform(5, 300, 3) + random.standard_normal(200)
    costs = random.uniform(18, 26, 9)
    best = min(
        misfit(design, target, subset) + costs[list(subset)].sum()
        for size in range(6)
        for subset in combinations(range(9), size)
    )
    assert Regression(design, target).best_subsets(costs, [])[0][0] == pytest.approx(best)


def test_single_changes_match_a_refit():
    random = np.random.default_rng(0)
    design, target = random.standard_normal((30, 6)), random.standard_normal(30)
    moves = Regression(design, target).moves([1, 4])
    assert moves.added[2] == pytest.approx(misfit(design, target, [1, 2, 4]))
    assert moves.dropped[0] == pytest.approx(misfit(design, target, [4]))
    assert moves.swapped[1, 5] == pytest.approx(misfit(design, target, [1, 5]))


def test_no_change_brings_in_a_member_or_a_combination_of_the_members():
    random = np.random.default_rng(0)
    design, target = random.standard_normal((30, 4)), random.standard_normal(30)
    design[:, 3] = design[:, 0] - design[:, 1]
    moves = Regression(design, target).moves([0, 1])
    assert np.isinf(moves.added).tolist() == [True, True, False, True]
    assert np.isinf(moves.swapped).tolist() == [[True, True, False, False]] * 2


def test_the_threshold_drops_small_coefficients_and_refits():
    design = np.random.default_rng(0).standard_normal((50, 4))
    found = sequential_threshold_least_squares(Regression(design, design @ [5, 0.1, -3, 0]), 1, [])
    assert found == pytest.approx({0: 5, 2: -3}, abs=0.1)
