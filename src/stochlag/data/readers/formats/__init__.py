"""A file as a table or a dataset. Its format is told from its first bytes, and nothing in it is ever run.

Each family of formats has a module here or in a folder below, which imports its library only when it meets
such a file.
"""

import gzip
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from stochlag.data.readers import size_limits
from stochlag.data.readers.formats.acquisition import lvm, seismic, strong_motion, tdms, uff, wav
from stochlag.data.readers.formats.containers import hdf5, matlab, netcdf, numpy_files, stores
from stochlag.data.readers.formats.frames import read_parquet
from stochlag.data.readers.formats.workbooks import read_workbook
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.tables.text import check_text_size, read_text
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import printable, reason_of

_START = 520  # bytes from which a format is told


class _Format(NamedTuple):
    recognizes: Callable[[bytes, Path], object]  # from the start of a file, and its path
    read: Callable[[Path, Settings], Any]


def load(path: Path, settings: Settings) -> Any:
    """Return a file's contents as a `Table` or an xarray Dataset. Any error in reading it becomes a refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a workbook's styles, a store's metadata, and the like
            return _load(path, settings)
    except StochlagError:
        raise
    except FileNotFoundError:
        raise StochlagError("there is no such file; check its path") from None
    except PermissionError:
        raise StochlagError("it may not be read; check its permissions") from None
    except Exception as error:  # each format's library has faults of its own
        reason = printable(reason_of(error))
        raise StochlagError(
            f"it is damaged, truncated, or not what it seems ({reason:.100}); copy or save it again"
        ) from None


def _load(path: Path, settings: Settings) -> Any:
    if path.is_dir():
        return stores.read_store(path, settings)
    with path.open("rb") as file:
        start = file.read(_START)
    for recognizes, read in _FORMATS:
        if recognizes(start, path):
            return read(path, settings)
    if form := seismic.seismic_format(start):
        return seismic.read_seismic(path, form, settings)
    if start.startswith(b"\x80") and path.suffix in (".pkl", ".pickle", ".p"):
        raise StochlagError("it is a pickle, and opening one runs code; save the data as CSV, Parquet or .npz")
    return _read_text_file(path, start.startswith(b"\x1f\x8b"), settings)


def _read_archive(path: Path, settings: Settings) -> Any:
    """Read a zip archive, which may be an Excel workbook or NumPy's .npz."""
    with zipfile.ZipFile(path) as archive:
        size_limits.check_size(unpacked=sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    if any(name.startswith("xl/") for name in names):
        return read_workbook(path, "openpyxl", settings)
    if all(name.endswith(".npy") for name in names):
        return numpy_files.read_npz(path, settings)
    raise StochlagError("it is an archive, but no Excel workbook and no .npz; unpack it, or save it as one of those")


def _read_text_file(path: Path, is_gzipped: bool, settings: Settings) -> Table:
    size_limits.check_size(unpacked=path.stat().st_size)
    with gzip.open(path) if is_gzipped else path.open("rb") as file:
        check_text_size(file)
        file.seek(0)
        raw = file.read()
    if strong_motion.is_strong_motion(raw):
        return strong_motion.read_strong_motion(raw, settings)
    return read_text(raw, settings.decimal)


def _begins(pattern: bytes) -> Callable[[bytes, Path], object]:
    """Return the test for a file whose start matches a regular expression."""
    return lambda start, path: re.match(pattern, start, re.DOTALL)


# The first that recognizes a file reads it.
_FORMATS = (
    _Format(_begins(rb"\x93NUMPY"), numpy_files.read_npy),
    _Format(_begins(rb"PK\x03\x04"), _read_archive),
    _Format(_begins(rb"\xd0\xcf\x11\xe0"), lambda path, settings: read_workbook(path, "xlrd", settings)),
    _Format(_begins(rb"PAR1"), lambda path, _: read_parquet(path)),
    _Format(_begins(rb"CDF[\x01\x02\x05]"), netcdf.read_classic),
    _Format(_begins(rb"(RIFF|RIFX|RF64)....WAVE"), lambda path, _: wav.read_wav(path)),
    _Format(_begins(rb"TDS[mh]"), tdms.read_tdms),
    _Format(_begins(rb"(\xef\xbb\xbf)?LabVIEW Measurement"), lvm.read_lvm),
    _Format(lambda start, _: uff.is_uff(start), uff.read_uff),
    _Format(lambda start, path: start.startswith(b"MATLAB") and hdf5.is_hdf5(path), matlab.read_version_7_3),
    _Format(lambda _, path: hdf5.is_hdf5(path), hdf5.read_hdf5),
    _Format(matlab.is_earlier_version, matlab.read_earlier_version),
)
