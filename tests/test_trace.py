"""The record of decisions, as `model.json` gets it."""

import json

import numpy as np
import pytest

from stochlag import trace
from stochlag.trace import Entry, Outcome


def test_an_entry_goes_to_the_innermost_trace_alone():
    first, second, third = (Entry("view", name, Outcome.TAKEN) for name in "abc")
    with trace.tracing() as outer:
        trace.note(first)
        with trace.tracing() as inner:
            trace.note(second)
        trace.note(third)
    trace.note(first)
    assert (outer, inner) == ([first, third], [second])


def test_an_entry_is_stored_as_plain_rounded_data():
    record = Entry("structure", "add a delay", Outcome.NOT_TRIED, np.float32(12.345), np.float64(99.7), "why").record()
    assert json.loads(json.dumps(record)) == {
        "level": "structure",
        "move": "add a delay",
        "outcome": "not tried",
        "gain": 12.3,
        "work": 100,
        "remark": "why",
    }


@pytest.mark.parametrize("gain", [None, np.nan, np.inf, -np.inf])
def test_a_gain_that_json_cannot_hold_is_stored_as_none(gain):
    assert Entry("structure", "add a delay", Outcome.REFUSED, gain).record()["gain"] is None
