"""An optional piece of work ends in a result or in an entry of the trace, and never in an error of the data."""

import numpy as np
import pytest

from stochlag import StochlagError, trace, work
from stochlag.estimation.attempts import Attempt, HopelessError
from stochlag.trace import Entry, Outcome


@pytest.fixture
def entries():
    """The trace of a search that has spent 10 of its 100 steps."""
    with work.counting(100), trace.tracing() as entries:
        work.spend(10)
        yield entries


def spending(*steps, error=None):
    def task():
        for step in steps:
            work.spend(step)
        if error:
            raise error
        return "result"

    return task


@pytest.mark.parametrize(("is_taken", "outcome"), [(True, Outcome.TAKEN), (False, Outcome.REFUSED)])
def test_a_decision_is_noted_with_its_gain_and_its_own_work(entries, is_taken, outcome):
    attempt = Attempt("structure", "add a delay")
    assert attempt.run(spending(3, 4)) == "result"
    assert not entries
    assert attempt.decide(is_taken, 25.0, "adds a delay") is is_taken
    assert entries == [Entry("structure", "add a delay", outcome, 25.0, 7, "adds a delay")]


@pytest.mark.parametrize("is_optional", [True, False])
@pytest.mark.parametrize(
    ("error", "outcome", "remark"),
    [
        (StochlagError("no sign of inertia; record faster"), Outcome.FAILED, "no sign of inertia"),
        (np.linalg.LinAlgError("Singular matrix"), Outcome.FAILED, "Singular matrix"),
        (ZeroDivisionError(), Outcome.FAILED, "its arithmetic broke down (ZeroDivisionError)"),
        (HopelessError("it fits far worse"), Outcome.REFUSED, "it fits far worse"),
    ],
)
def test_a_failure_is_noted_with_its_cause(entries, error, outcome, remark, is_optional):
    attempt = Attempt("view", "try")
    assert attempt.run(spending(5, error=error), is_optional) is None
    assert entries == [Entry("view", "try", outcome, None, 5, remark)]
    assert not attempt.is_out_of_work


def test_what_the_budget_stops_is_noted_as_not_tried(entries):
    attempt = Attempt("view", "try")
    assert attempt.run(spending(50, 50)) is None
    assert attempt.is_out_of_work
    assert entries == [Entry("view", "try", Outcome.NOT_TRIED, None, 50)]


def test_a_whole_search_may_pass_the_budget(entries):
    assert Attempt("view", "try").run(spending(50, 50), is_optional=False) == "result"
    assert work.meter().steps == 110


@pytest.mark.parametrize("error", [TypeError, KeyboardInterrupt])
def test_a_bug_or_an_interruption_is_not_hidden(error):
    with pytest.raises(error):
        Attempt("view", "try").run(spending(error=error))
