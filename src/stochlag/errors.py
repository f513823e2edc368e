"""The exception that users see, its special cases, and two helpers for its messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_CHOICES = 20  # that a message lists


class StochlagError(ValueError):
    """Input that cannot be used. The message is one line that names the cause and the remedy."""


class NoInertiaError(StochlagError):
    """The readings show no mass, so there is no Lagrangian to find."""

    def __init__(self, names: tuple[str, ...]) -> None:
        super().__init__(
            f"the motion of {', '.join(names)} shows no sign of inertia: it is overdamped, too coarsely sampled, or "
            "noise alone; record faster, or fit a first-order model with another tool"
        )


class UnclearRoleError(StochlagError):
    """A column may be no coordinate. `guess` holds the settings that most likely say what it is."""

    def __init__(self, message: str, guess: dict[str, list[int]] | None = None) -> None:
        super().__init__(message)
        self.guess = guess or {}


class DivergenceError(StochlagError):
    """A simulation ran away."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: its likely spelling, or else the choices."""
    choices = list(known)
    if close := get_close_matches(word, choices, n=1):
        return f"did you mean {close[0]!r}?"
    if len(choices) > _MOST_CHOICES:
        choices = [*choices[:_MOST_CHOICES], "…"]
    return f"choose from {', '.join(choices)}"


@contextmanager
def prefixing_errors(place: str) -> Iterator[None]:
    """Put `place`, such as a file or a key, before the message of any `StochlagError` that the block raises."""
    try:
        yield
    except StochlagError as error:
        raise StochlagError(f"{place}: {error}") from None
