"""A hypothesis, and the difference between two, in words for the trace and the line of progress."""

from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.library.candidates import Candidate
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Part
from stochlag.wording import first_few

_MOST_NAMED = 7  # terms and blocks


def summary(hypothesis: Hypothesis) -> str:
    """Return its terms and blocks, and whether its residuals are white."""
    masses = hypothesis.term_search.library.kept
    terms = [_name_of(term) for term in hypothesis.fit.values if term.moves and term not in masses]
    kinds = dict.fromkeys(block.kind for block in hypothesis.view.searched_blocks)
    residuals = "white" if hypothesis.diagnosis.is_white else "coloured"
    return f"{first_few([*terms, *kinds], _MOST_NAMED) or 'a free mass'}, with {residuals} residuals"


def changes(before: Hypothesis, after: Hypothesis) -> str:
    """Return what the second has gained and lost. It is empty if they have the same terms and blocks."""
    old, new = _parts(before), _parts(after)
    by_verb = {"adds": [part for part in new if part not in old], "drops": [part for part in old if part not in new]}
    return "; ".join(f"{verb} {first_few(parts, _MOST_NAMED)}" for verb, parts in by_verb.items() if parts)


def _parts(hypothesis: Hypothesis) -> list[str]:
    """Return the names of its terms and blocks. A block whose name is taken gets a number."""
    terms = [_name_of(term) for term in hypothesis.fit.values if term.part != Part.BLOCK]
    blocks = [f"{block.kind} of {block.signal}".removesuffix(" of ") for block in hypothesis.view.searched_blocks]
    return [*terms, *(block if block not in blocks[:k] else f"{block} ({k})" for k, block in enumerate(blocks))]


def _name_of(term: Candidate) -> str:
    text = text_of(term.expression)
    match term.part:
        case Part.LAGRANGIAN | Part.PARAMETER:
            return text
        case Part.FORCING | Part.VARIANCE:
            return f"{text} in the {term.part} of {term.coordinate}"
        case Part.DISSIPATION:
            return f"{text} in the dissipation"
        case Part.SENSOR:
            return f"the noise of {text}"
    return f"the {term.part} of {text}"
