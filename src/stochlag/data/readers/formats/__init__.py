"""A file as a table or a dataset. Its format is told from its first bytes, and nothing in it is ever run.

Each family of formats has a module here or in a folder below, which imports its library only when it meets
such a file.
"""

import gzip
import warnings
import zipfile
from pathlib import Path
from typing import Any

from stochlag.data.readers import limits
from stochlag.data.readers.formats.acquisition import lvm, seismic, strong_motion, tdms, uff, wav
from stochlag.data.readers.formats.containers import hdf5, matlab, netcdf, numpy_files, stores
from stochlag.data.readers.formats.frames import read_parquet, table_of_frame
from stochlag.data.readers.formats.workbooks import read_workbook
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.tables.text import check_text_size, read_text
from stochlag.data.readers.variables import listed
from stochlag.errors import StochlagError
from stochlag.settings import Settings

__all__ = ["load", "table_of_frame"]


def load(path: Path, settings: Settings) -> Any:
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
        reason = listed([" ".join(str(error).split()) or type(error).__name__])
        raise StochlagError(
            f"it is damaged, truncated, or not what it seems ({reason:.100}); copy or save it again"
        ) from None


def _load(path: Path, settings: Settings) -> Any:
    if path.is_dir():
        return stores.read_store(path, settings)
    with path.open("rb") as file:
        start = file.read(520)

    if start.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path, settings)
    if start.startswith(b"PK\x03\x04"):
        return _read_archive(path, settings)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return read_workbook(path, "xlrd", settings)
    if start.startswith(b"PAR1"):
        return read_parquet(path)
    if start[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return netcdf.read_classic(path, settings)
    if start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
        return wav.read_wav(path)
    if start[:4] in (b"TDSm", b"TDSh"):
        return tdms.read_tdms(path, settings)
    if start.removeprefix(b"\xef\xbb\xbf").startswith(b"LabVIEW Measurement"):
        return lvm.read_lvm(path, settings)
    if uff.is_uff(start):
        return uff.read_uff(path, settings)
    if hdf5.is_hdf5(path):
        if start.startswith(b"MATLAB"):
            return matlab.read_version_7_3(path, settings)
        return hdf5.read_hdf5(path, settings)
    if start.startswith(b"MATLAB 5") or (path.suffix == ".mat" and b"\0" in start):
        return matlab.read_earlier_version(path, settings)
    if form := seismic.seismic_format(start):
        return seismic.read_seismic(path, form, settings)
    if start.startswith(b"\x80") and path.suffix in (".pkl", ".pickle", ".p"):
        raise StochlagError("it is a pickle, and opening one runs code; save the data as CSV, Parquet or .npz")
    return _read_text_file(path, start.startswith(b"\x1f\x8b"), settings)


def _read_archive(path: Path, settings: Settings) -> Any:
    with zipfile.ZipFile(path) as archive:
        limits.check_size(unpacked=sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    if any(name.startswith("xl/") for name in names):
        return read_workbook(path, "openpyxl", settings)
    if all(name.endswith(".npy") for name in names):
        return numpy_files.read_npz(path, settings)
    raise StochlagError("it is an archive, but no Excel workbook and no .npz; unpack it, or save it as one of those")


def _read_text_file(path: Path, is_gzipped: bool, settings: Settings) -> Table:
    limits.check_size(unpacked=path.stat().st_size)
    with gzip.open(path) if is_gzipped else path.open("rb") as file:
        check_text_size(file)
        file.seek(0)
        raw = file.read()
    if strong_motion.is_strong_motion(raw):
        return strong_motion.read_strong_motion(raw, settings)
    return read_text(raw, settings.decimal)
