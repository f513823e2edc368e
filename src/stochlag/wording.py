"""Small parts of notes and messages. Each stays on one line, whatever a file holds."""

from collections.abc import Iterable, Sequence

_LONGEST_LIST = 200  # characters


def printable(text: str) -> str:
    """Return a text with ? for each line end or other character that cannot be printed."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def without_escapes(text: str) -> str:
    """Return a text with a space for each such character, so that no file can steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def listed(names: Iterable[str]) -> str:
    """Join names that come from a file with commas, and cut the list short if it is long."""
    return printable(", ".join(names)[:_LONGEST_LIST])


def first_few(names: Sequence[str], most: int) -> str:
    """Join up to so many names with commas, and say how many more there are."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def reason_of(error: Exception) -> str:
    """Return a library's message on one line, or the name of its exception if it gave none."""
    return " ".join(str(error).split()) or type(error).__name__
