"""PEER's and CSMIP's records of earthquakes."""

import gzip

import numpy as np
import pytest
from format_samples import T, X, Y, assert_holds, assert_refused, opened, peer_record, volume_2
from hypothesis import given, settings
from hypothesis import strategies as st

from stochlag import StochlagError
from stochlag.data.readers import formats
from stochlag.data.readers.tables.records import read_table
from stochlag.settings import Settings


@pytest.mark.parametrize(
    ("kind", "channel", "size"),
    [
        ("ACCELERATION TIME SERIES IN UNITS OF G", "Roof_90_tt", 9.80665),
        ("ACCELERATION TIME HISTORY IN UNITS OF G. FILTER POINTS: HP=0.1 Hz", "Roof_90_tt", 9.80665),
        ("VELOCITY TIME SERIES IN UNITS OF CM/S", "Roof_90_t", 1),
        ("DISPLACEMENT TIME HISTORY IN UNITS OF CM", "Roof_90", 1),
    ],
)
@pytest.mark.parametrize("clock", ["NPTS=    118, DT=   .0200 SEC,", "  118    0.02000   NPTS, DT"])
def test_peer_states_its_quantity_unit_and_step(path, kind, channel, size, clock):
    path.write_text(peer_record(np.r_[X[:118], 0, 0], kind, clock), newline="\r\n")
    assert_holds(opened(path), time=T[:118], **{channel: size * X[:118]})


def test_peer_numbers_may_touch_and_be_gzipped(path):
    path.write_bytes(gzip.compress(peer_record(X).replace(" -", "-").encode()))
    assert_holds(opened(path), Roof_90_tt=9.80665 * X)


def test_peer_files_of_two_places_are_channels(tmp_path):
    (tmp_path / "roof").write_text(peer_record(X))
    (tmp_path / "base").write_text(peer_record(Y).replace("Roof", "Base"))
    recording = opened([tmp_path / "roof", tmp_path / "base"], accelerations=["Roof_90"], inputs=["Base_90"])
    assert (recording.channels, recording.inputs) == (("Roof_90_tt",), ("Base_90",))


def test_peer_with_a_spoiled_sample_or_too_many(path):
    path.write_text(peer_record(X).replace(f"{X[50]:15.7E}", " " + "*" * 14))
    assert_refused(path, "among its samples is not a number")
    path.write_text(peer_record(X, clock="NPTS= 60, DT= .02 SEC"))
    assert_refused(path, "120 samples where its header calls for 60")
    path.write_text(peer_record(X, clock="NPTS= 999999999999, DT= .02 SEC"))
    assert_refused(path, "cells, and the limit is")


@pytest.mark.parametrize("is_old", [False, True])
def test_volume_2_gives_each_channels_acceleration(path, is_old):
    large = np.round(500 + 400 * Y[:117], 6)  # which fill their ten letters, and touch
    path.write_text(volume_2({1: X[:117], 12: large}, is_old))
    recording = opened(path)
    assert_holds(recording, time=T[:117], tolerance=1e-9, chan1_tt=X[:117], chan12_tt=large)
    assert recording.units["chan1_tt"] == "cm/s²"


INSERTS = ["", " ", "\n", "-", ".", "E", "0", "9" * 15, "E+99", "nan", "/&", "(8f0.0)", "²", "٣", "NPTS=", "Chan 1:"]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.sampled_from([peer_record(X[:22]), volume_2({1: X[:18], 2: Y[:18]})]),
    st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 12), st.sampled_from(INSERTS)), max_size=4),
)
def test_fuzzed_records_are_read_or_clearly_refused(text, edits):
    for place, length, insert in edits:
        place %= len(text)
        text = text[:place] + insert + text[place + length :]
    try:
        table = formats.strong_motion.read_strong_motion(text.encode(), Settings.of())
        recording = read_table(table, Settings.of()).recording
    except StochlagError as error:
        assert "\n" not in str(error)
    else:
        assert all((np.diff(batch.time) > 0).all() for batch in recording.batches())
