"""Replicas: the readings as a model would have made them, with the data's own start, inputs, sensors and holes."""

from stochlag.data.recording import Recording
from stochlag.mechanics.domain import LINE
from stochlag.mechanics.model import Model, is_linear, is_too_large_to_filter
from stochlag.preparation.coordinates.constraints import in_the_coordinates_of
from stochlag.validation.replicas.runs import Replicas


def replicas_of(model: Model, edited: Recording) -> Replicas:
    """Return the beginning of an edited recording with the model's runs beside it. Each way imports what it needs."""
    recording = in_the_coordinates_of(model, edited)
    if model.domain == LINE:
        from stochlag.validation.replicas.of_a_field import of_a_field

        return of_a_field(model, recording)
    if model.mixtures and (is_linear(model) or is_too_large_to_filter(model)):
        from stochlag.validation.replicas.by_superposition import by_superposition

        return by_superposition(model, recording)
    from stochlag.validation.replicas.by_the_filter import by_the_filter

    return by_the_filter(model, recording)
