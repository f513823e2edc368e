"""Replicas: the readings as a model would have made them, with the data's own start, inputs, sensors and holes."""

from stochlag.data.recording import Recording
from stochlag.mechanics.model import Model, is_linear
from stochlag.preparation.constraints import in_the_coordinates_of
from stochlag.preparation.editing import as_fitted_by
from stochlag.validation.replicas.runs import Replicas

_MOST_STATES = 20  # of a structure's filter, whose time grows as their cube


def replicas_of(model: Model, recording: Recording) -> Replicas:
    """Return the beginning of a recording, with the model's runs beside it. Each way imports only what it needs."""
    recording = in_the_coordinates_of(model, as_fitted_by(model, recording))
    if model.is_field:
        from stochlag.validation.replicas.of_a_field import of_a_field

        return of_a_field(model, recording)
    if model.mixtures and (is_linear(model) or 2 * len(model.coordinates) + len(model.mixtures) > _MOST_STATES):
        from stochlag.validation.replicas.by_superposition import by_superposition

        return by_superposition(model, recording)
    from stochlag.validation.replicas.by_the_filter import by_the_filter

    return by_the_filter(model, recording)
