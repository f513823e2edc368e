"""From the recording that a file holds to the one that is fitted: its raw readings, and only its free motion."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from stochlag.data.recording import Recording
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Model
from stochlag.preparation.episodes.cutting import Cut, cut_into_episodes
from stochlag.preparation.restoring import restored


@dataclass(frozen=True, eq=False)
class Edited:
    """The recording that is fitted, and what a model of it should say about the file's."""

    recording: Recording
    blocks: tuple[BlockRecord, ...]
    episodes: list[dict[str, Any]]
    left_out: Counter[str]

    @classmethod
    def of(cls, recording: Recording, settings: Mapping[str, Any]) -> Self:
        """Undo what a program did to a recording, and cut it to its free motion.

        `settings` are plain data, as a model stores them.
        """
        raw, blocks = restored(recording, settings.get("blocks", {}))
        cut = cut_into_episodes(raw) if settings.get("episodes", True) else Cut(raw, [], Counter())
        return cls(cut.recording, blocks, cut.episodes, cut.left_out)

    def noted_in(self, model: Model) -> Model:
        """Return the model with the blocks that were undone, the episodes, and the samples that were left out."""
        details = {**model.details, "episodes": self.episodes}
        if by_the_fit := details.get("left_out"):
            details["left_out"] = {reason: count + self.left_out[reason] for reason, count in by_the_fit.items()}
        return replace(model, blocks=(*model.blocks, *self.blocks), details=details)


def as_fitted_by(model: Model, recording: Recording) -> Recording:
    """Return a recording edited as the model's own data were."""
    return Edited.of(recording, model.details.get("settings", {})).recording
