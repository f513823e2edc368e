"""miniSEED and SAC."""

import sys

import numpy as np
import pytest
from format_samples import COUNTS, T, X, Y, assert_holds, assert_refused, opened, save_seismic, trace


@pytest.mark.parametrize("order", ["<", ">"])
def test_a_channels_code_says_what_it_reads(path, order):
    save_seismic(path, trace(COUNTS, "HHZ"), trace(-COUNTS, "HNE"), byteorder=order)
    assert_holds(opened(path), ROOF_HHZ_t=COUNTS, ROOF_HNE_tt=-COUNTS)


def test_a_gap_stays_and_a_repeated_record_goes(path):
    save_seismic(path, trace(COUNTS[70:], start=1.4), trace(COUNTS[:50]), trace(COUNTS[30:60], start=0.6))
    kept = np.r_[0:60, 70:120]
    assert_holds(opened(path), time=T[kept], ROOF_HHZ_t=COUNTS[kept])


@pytest.mark.parametrize(("form", "options"), [("SAC", {"byteorder": "<"}), ("SAC", {"byteorder": ">"}), ("SACXY", {})])
def test_sac_states_its_quantity_and_step(path, form, options):
    save_seismic(path, trace(X, rate=51_200, sac={"idep": 8}), form=form, **options)
    recording = opened(path)
    assert_holds(recording, time=np.arange(120) / 51_200, tolerance=1e-6, ROOF_HHZ_tt=X)
    assert recording.units["ROOF_HHZ_tt"] == "nm/s²"


def test_files_of_one_station_keep_their_starts(tmp_path):
    save_seismic(tmp_path / "z", trace(X), form="SAC")
    save_seismic(tmp_path / "e", trace(Y[20:], "HHE", start=0.4), form="SAC")
    (batch,) = opened([tmp_path / "z", tmp_path / "e"]).batches()
    assert batch.time == pytest.approx(T, abs=1e-6)
    assert batch.signals["ROOF_HHE_t"][0] == pytest.approx(np.r_[np.full(20, np.nan), Y[20:]], nan_ok=True)


def test_a_spectrum_is_refused(path):
    save_seismic(path, trace(X), form="SAC", byteorder="<")
    with path.open("r+b") as file:
        file.seek(340)  # IFTYPE
        file.write(b"\3")
    assert_refused(path, "no evenly sampled signal over time")


def test_a_file_cut_inside_a_record_is_refused(path):
    save_seismic(path, trace(np.tile(COUNTS, 9)), reclen=512)
    path.write_bytes(path.read_bytes()[:-256])
    assert_refused(path, "truncated")


def test_without_obspy_the_remedy_is_named(path, monkeypatch):
    save_seismic(path, trace(COUNTS))
    monkeypatch.setitem(sys.modules, "obspy", None)
    assert_refused(path, "pip install obspy")
