"""LabVIEW's TDMS files."""

import logging

import nptdms
import numpy as np
import pytest
from format_samples import T, X, Y, assert_holds, assert_refused, channel, opened, save_tdms


def test_tdms_gives_its_clock_names_and_units(path):
    save_tdms(path)
    (path.parent / "record_index").write_bytes(b"stale")
    recording = opened(path)
    assert_holds(recording, Dev1_ai0=X)
    assert recording.units["Dev1_ai0"] == "mm"


@pytest.mark.parametrize(
    "clock",
    [
        channel("Time", 1000 * T, unit_string="ms", wf_increment=1.0),
        channel("Stamp", np.datetime64("2025-03-30", "us") + np.arange(120) * np.timedelta64(20, "ms")),
        nptdms.GroupObject("bench", {"Sample Rate": 50}),
    ],
)
def test_tdms_time_in_a_channel_or_a_property(path, clock):
    save_tdms(path, [clock, channel("x", X)])
    (batch,) = opened(path).batches()
    assert batch.time == pytest.approx(T, abs=2e-6)
    assert batch.signals["x"][0] == pytest.approx(X)


def test_tdms_channels_keep_their_own_rates_and_starts(path):
    slow = channel("y", Y[1::2], wf_increment=0.04, wf_start_offset=0.02)
    spectrum = channel("power", X**2, wf_increment=0.4, wf_xunit_string="Hz")
    save_tdms(path, [channel("x", X, wf_increment=0.02), slow, spectrum])
    assert_holds(opened(path, coordinates=["x", "y"]), x=X, y=np.where(np.arange(120) % 2, Y, np.nan))
    assert_holds(opened(path, coordinates=["y"]), time=T[::2], y=Y[1::2])


def test_tdms_groups_are_chosen(path):
    save_tdms(path, [channel("x", X, "first", wf_increment=0.02), channel("x", Y, "second", wf_increment=0.02)])
    assert_refused(path, "sheet=")
    assert_holds(opened(path, sheet="second"), x=Y)


def test_tdms_counts_are_scaled_or_refused(path):
    scaling = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Linear_Slope": 1e-5, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    counts = np.round(1e5 * (X - 1)).astype("i4")
    save_tdms(path, [channel("x", counts, wf_increment=0.02, **scaling, **{"NI_Scale[0]_Scale_Type": "Linear"})])
    assert_holds(opened(path), x=X)
    save_tdms(path, [channel("x", counts, wf_increment=0.02, **scaling, **{"NI_Scale[0]_Scale_Type": "Novel"})])
    assert_refused(path, "cannot be read in full")


@pytest.mark.parametrize("name", ["Time Waveform", "Real time 1"])
def test_tdms_signal_may_have_the_word_time_in_its_name(path, name):
    save_tdms(path, [channel(name, X, wf_increment=0.02)])
    assert_holds(opened(path), **{name.replace(" ", "_"): X})


def test_tdms_that_another_version_appended_to(path):
    for mode, version, part in (("w", 4713, X[:60]), ("a", 4712, X[60:])):
        with nptdms.TdmsWriter(path, mode, version=version) as writer:
            writer.write_segment([channel("x", part, wf_increment=0.02)])
    assert_holds(opened(path), x=X)


def test_tdms_unknown_scale_is_refused_when_logging_is_silenced(path):
    scaling = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Novel"}
    save_tdms(path, [channel("x", X, wf_increment=0.02, **scaling)])
    nptdms.log.log_manager.set_level(logging.CRITICAL)
    logging.disable()
    try:
        assert_refused(path, "Unsupported scale type: Novel")
    finally:
        logging.disable(logging.NOTSET)
        nptdms.log.log_manager.set_level(logging.WARNING)
