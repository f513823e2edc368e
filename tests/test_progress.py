"""Progress in a log. The clock is made up, so that nothing here waits."""

import io
import threading
from queue import Queue
from types import SimpleNamespace

import pytest
from oscillators import linear

import stochlag
from stochlag import progress

_STUCK = 60  # seconds, after which a test fails and does not hang


class Clock:
    """It stands for the time, and for the event on which the writing thread waits. `ring` ends one such wait."""

    def __init__(self):
        self.now, self._waits, self._answers = 1000.0, Queue(), Queue()

    def monotonic(self):
        return self.now

    def wait(self, seconds):
        self._waits.put(seconds)
        return self._answers.get(timeout=_STUCK)

    def set(self):
        self._answers.put(True)

    def ring(self):
        self.now += self._waits.get(timeout=_STUCK)
        self._answers.put(False)
        self._waits.put(self._waits.get(timeout=_STUCK))  # the line is written once the next wait has begun


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "threading", SimpleNamespace(Event=lambda: clock, Thread=threading.Thread))
    return clock


def test_a_log_gets_the_stage_and_the_best_model_ever_more_seldom(clock, capsys):
    with progress.progress("starting"):
        clock.ring()
        progress.stage("first fit")
        clock.ring()
        progress.stage("trying to add a delay")
        progress.best_so_far("x², with coloured residuals")
        clock.ring()
    out, err = capsys.readouterr()
    assert not out
    assert err.split("\n") == [
        "after 10 s: starting",
        "after 25 s: first fit",
        "after 48 s: trying to add a delay; best so far: x², with coloured residuals",
        "",
    ]


def test_quick_work_leaves_nothing_in_a_log(clock):
    with progress.progress("starting", log := io.StringIO()):
        progress.stage("first fit")
    assert not log.getvalue()


def test_a_name_with_control_characters_stays_on_one_plain_line(clock):
    with progress.progress("starting", log := io.StringIO()):
        progress.stage("reading a\nb")
        progress.best_so_far("\x1b[2Jx\r")
        clock.ring()
    assert log.getvalue() == "after 10 s: reading a b; best so far:  [2Jx \n"


@pytest.mark.parametrize("error", [BrokenPipeError, ValueError])
def test_a_log_that_fails_once_gets_the_next_line(clock, error):
    class Log(io.StringIO):
        def write(self, text):
            if clock.now < 1020:
                raise error
            return super().write(text)

    with progress.progress("starting", log := Log()):
        clock.ring()
        clock.ring()
    assert log.getvalue() == "after 25 s: starting\n"


def test_work_that_fails_leaves_no_thread_behind(clock):
    before = set(threading.enumerate())
    with pytest.raises(KeyError), progress.progress("starting", io.StringIO()):
        (writer,) = set(threading.enumerate()) - before
        raise KeyError
    assert not writer.is_alive()


def test_what_is_said_outside_does_not_reach_a_later_log(clock):
    progress.stage("earlier work")
    progress.best_so_far("an earlier model")
    with progress.progress("starting", log := io.StringIO()):
        clock.ring()
    assert log.getvalue() == "after 10 s: starting\n"


@pytest.mark.xdist_group("kalman")
def test_a_discovery_tells_the_log_its_best_model(clock):
    with progress.progress("starting", log := io.StringIO()):
        stochlag.discover(linear())
        clock.ring()
    assert log.getvalue().endswith("; best so far: x**2, x_t**2 in the dissipation, with white residuals\n")
