"""The refusal of a file that ends before its data do. Most libraries read such a file without a word."""

from stochlag.errors import StochlagError


def truncated(evidence: str) -> StochlagError:
    """Return the error for such a file."""
    return StochlagError(f"it is truncated or damaged: {evidence}; copy or save it again")


def check_length(found: int, stated: int) -> None:
    """Refuse a file that has fewer bytes than its header calls for."""
    if found < stated:
        raise truncated(f"it has {found} bytes, and its header calls for {stated}")
