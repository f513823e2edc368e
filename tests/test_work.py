"""The count of work, and what a budget stops."""

import math

import pytest

from stochlag import work


def test_work_adds_up_and_each_count_starts_from_zero():
    with work.counting(100):
        work.spend(30)
        with work.counting(10):
            work.spend(4)
            assert (work.meter().steps, work.meter().left) == (4, 6)
        work.spend(5)
        assert (work.meter().steps, work.meter().left) == (35, 65)


def test_optional_work_may_reach_the_budget_but_not_pass_it():
    with work.counting(100), work.optional():
        work.spend(60)
        with pytest.raises(work.OutOfWorkError):
            work.spend(41)
        assert work.meter().steps == 60  # what was stopped is not counted
        work.spend(40)
        assert work.meter().left == 0


def test_needed_work_is_never_stopped_even_after_optional_work_was():
    with work.counting(100):
        with pytest.raises(work.OutOfWorkError), work.optional():
            work.spend(101)
        work.spend(500)
        assert (work.meter().steps, work.meter().left) == (500, 0)


def test_work_stays_optional_after_an_optional_part_of_it():
    with work.counting(100), work.optional():
        with work.optional():
            work.spend(1)
        with pytest.raises(work.OutOfWorkError):
            work.spend(100)


def test_outside_a_count_nothing_is_stopped_or_remembered():
    with work.optional(), work.leaving(0.5), work.within(0.1):
        work.spend(1e30)
    assert (work.meter().steps, work.meter().left) == (0, math.inf)


def test_a_reserve_is_a_share_of_the_whole_budget_and_comes_back():
    with work.counting(100):
        work.spend(20)
        with pytest.raises(work.OutOfWorkError), work.leaving(0.5), work.optional():
            assert work.meter().left == 30
            work.spend(31)
        assert work.meter().left == 80


@pytest.mark.parametrize("shares", [(0.5, 0.25), (0.25, 0.5)])
def test_of_two_reserves_the_larger_holds(shares):
    with work.counting(100), work.leaving(shares[0]), work.leaving(shares[1]):
        assert work.meter().left == 50


@pytest.mark.parametrize(("budget", "spent", "left"), [(100, 20, 20), (100, 150, 0), (math.inf, 20, math.inf)])
def test_a_part_gets_its_share_of_what_is_left(budget, spent, left):
    with work.counting(budget):
        work.spend(spent)
        with work.within(0.25):
            assert work.meter().left == pytest.approx(left)
