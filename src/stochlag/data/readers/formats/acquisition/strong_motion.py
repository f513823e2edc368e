"""Records of earthquakes as text whose samples run along the lines: PEER's AT2, VT2 and DT2, and CSMIP's V2."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stochlag.data.readers.formats.acquisition.waveforms import Waveform, table_of_waveforms
from stochlag.data.readers.formats.damage import truncated
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.size_limits import check_items, check_size
from stochlag.data.readers.stamps import unrounded_step
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.tables.text import decoded_text
from stochlag.errors import StochlagError
from stochlag.settings import Settings

_HEAD = 20_000  # bytes within which the first samples begin
_STEP = r"(?P<step>(?:\d{1,9}\.?\d{0,20}|\.\d{1,20})(?:E[+-]?\d{1,2})?)"
# By the first letters of either format's word
_QUANTITIES = {"acc": "acceleration", "vel": "velocity", "dis": "position"}
_CENTIMETRES = {"acceleration": "cm/s2", "velocity": "cm/s", "position": "cm"}

# The third line of a PEER record, and the fourth in its newer and its older form
_PEER = re.compile(r"(?im)^ {0,9}(?P<word>acc|vel|dis)\w{0,10} time (?:series|history) in units of +(?P<unit>\S+).*\n")
_PEER_CLOCKS = (
    re.compile(rf"(?i) *NPTS *= *(?P<count>\d{{1,12}})[ ,]*DT *= *{_STEP}(?![\d.]).*\n"),
    re.compile(rf"(?i) *(?P<count>\d{{1,12}}) +{_STEP} +NPTS[ ,]*DT.*\n"),
)
# The line above each block of a V2 file. What follows its step may give the unit, and the numbers' Fortran format.
_BLOCK = re.compile(
    rf"(?im)^ {{0,9}}(?P<count>\d{{1,12}}) +points of (?P<word>acc|vel|dis)\w{{0,10}} data "
    rf"equally spaced at +{_STEP} *sec(?P<rest>.*)\n"
)
_V2_WIDTH = 10  # letters to a number, where the file does not say


def is_strong_motion(raw: bytes) -> bool:
    head = raw[:_HEAD].replace(b"\0", b"").decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
    kind = _PEER.search(head)
    return bool((kind and "NPTS" in head[kind.end() :].partition("\n")[0].upper()) or _BLOCK.search(head))


def read_strong_motion(raw: bytes, settings: Settings) -> Table:
    text, _ = decoded_text(raw)
    if kind := _PEER.search(text, endpos=_HEAD):
        return table_of_waveforms([_peer_record(text, kind)], settings, ["a strong-motion record in PEER's format"])
    return _read_volume_2(text, settings)


def _peer_record(text: str, kind: re.Match[str]) -> Waveform:
    """Return the record below the line `kind`, named by the station and the direction in the line above that."""
    clock = next(filter(None, (form.match(text, kind.end()) for form in _PEER_CLOCKS)), None)
    if not clock:
        raise truncated("it does not state its NPTS and DT")
    check_size(cells=int(clock["count"]))
    about = text[: kind.start()].rstrip("\n").rpartition("\n")[2].split(",")
    name = " ".join(re.sub(r"\(.*", "", part[:80]).strip() for part in about[-2:]) if len(about) > 2 else ""
    header = Header.of(name, kind["unit"].rstrip(".,;"), _QUANTITIES[kind["word"].lower()])

    lines = text[clock.end() :].rstrip().split("\n")
    numbers = _split_numbers(lines)
    # All numbers are printed alike, so a last one that was cut short lacks the exponent's digits. Padding may too.
    is_whole = [bool(re.search(r"(?i)E[+-]\d\d$", number)) for number in numbers[-2:]]
    if is_whole == [True, False] and len(numbers) == int(clock["count"]):
        raise truncated("its last number is not complete")
    return Waveform(header, _samples(numbers, int(clock["count"]), lines), step=unrounded_step(float(clock["step"])))


def _read_volume_2(text: str, settings: Settings) -> Table:
    """Return the first block of each channel, which has blocks of its acceleration, velocity and displacement."""
    blocks = []
    for block in _BLOCK.finditer(text):
        blocks.append(block)
        check_items(len(blocks))
    if not blocks:
        raise truncated("it has no block of samples")
    check_size(cells=sum(int(block["count"]) for block in blocks))

    waveforms: list[Waveform] = []
    starts, ends = [0, *(block.end() for block in blocks)], [*(block.start() for block in blocks[1:]), len(text)]
    for block, above, end in zip(blocks, starts, ends, strict=False):
        quantity = _QUANTITIES[block["word"].lower()]
        values = _block_samples(block, text[block.end() : end])  # of every block, to see where the file was cut
        if block["word"].lower() != blocks[0]["word"].lower():
            continue
        numbers = re.findall(r"(?i)\bchan(?:nel)? *(\d{1,4}) *:", text[above : block.start()])
        name = f"chan{int(numbers[0]) if numbers else len(waveforms) + 1}"
        unit = re.search(r"(?i)(?:\bin|units:) +([^\s()]+)", block["rest"][:200])
        header = Header.of(name, unit[1].rstrip(".,;") if unit else _CENTIMETRES[quantity], quantity)
        waveforms.append(Waveform(header, values, step=unrounded_step(float(block["step"]))))

    notes = ["a strong-motion record in CSMIP's format V2"]
    if len(waveforms) < len(blocks):
        notes.append("left out: the blocks that were integrated from each channel's first one")
    return table_of_waveforms(waveforms, settings, notes)


def _block_samples(block: re.Match[str], below: str) -> np.ndarray:
    """Return the samples below a block's heading, up to a line of words. They have a fixed width, so they may touch."""
    words = re.search(r"(?im)^.*?(?:[a-z]{2}|/&)", below)
    lines = below[: words.start() if words else None].rstrip().split("\n")
    form = re.search(r"(?i)\(\d{1,2}[fe]([1-9]\d?)\.\d+\)", block["rest"])
    width, count = int(form[1]) if form else _V2_WIDTH, int(block["count"])
    lines = [line.rstrip() for line in lines]
    if any(len(line) % width for line in lines[:-1] or lines):
        return _samples(_split_numbers(lines), count, lines)
    if len(lines[-1]) % width:
        raise truncated("the last number of a block is not complete")
    return _samples([line[k : k + width] for line in lines for k in range(0, len(line), width)], count, lines)


def _split_numbers(lines: Sequence[str]) -> list[str]:
    """Return the numbers in these lines, as text. A negative one may touch the one before it."""
    return re.sub(r"(?<=[\d.])-", " -", " ".join(lines)).split()


def _samples(numbers: Sequence[str], count: int, lines: Sequence[str]) -> np.ndarray:
    """Parse the `count` numbers that a header calls for. Its writer may have padded the last line."""
    if not 0 < count <= len(numbers) <= count + len(_split_numbers(lines[-1:])):
        raise truncated(f"it has {len(numbers)} samples where its header calls for {count}")
    values = pd.to_numeric(pd.Series(numbers[:count]).str.strip(), errors="coerce").to_numpy(dtype=float)
    if not np.isfinite(values).all():
        wrong = numbers[int(np.isfinite(values).argmin())].strip()
        raise StochlagError(f"{wrong!r:.40} among its samples is not a number; mend it, or fetch the record again")
    return values
