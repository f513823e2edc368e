"""Reading data for given models: with the settings that they were found with, and under their names and units."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from stochlag.data.readers.reading import read
from stochlag.data.readers.units import factor
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.circle import are_alike
from stochlag.mechanics.model import Model
from stochlag.preparation.coordinates.constraints import in_the_coordinates_of
from stochlag.settings import Settings

# The settings that say how a file is read. Other data are first tried with those that the model was found with.
_COLUMNS = ("time", "rate", "coordinates", "velocities", "accelerations", "inputs", "angles", "realization")
_READING = (*_COLUMNS, "conditions", "sheet", "decimal", "units", "scale")


def read_for(models: Sequence[Model], data: Any, changes: Mapping[str, Any]) -> Recording:
    """Return one recording that holds what each of the models reads. `changes` are settings that the user gave."""
    inputs = list(dict.fromkeys(name for model in models for name in model.inputs))
    conditions = list(dict.fromkeys(name for model in models for name in model.conditions))
    given = {"inputs": inputs, "conditions": conditions}
    plain = Settings.of({**given, **changes})
    remembered = _remembered_settings(models, data, changes)
    try:
        return _matched_to(models, read(data, Settings.of({**given, **remembered, **changes}), must_differ=False))
    except StochlagError:
        if not remembered:
            raise
    return _matched_to(models, read(data, plain, must_differ=False))  # these data are laid out in another way


def _remembered_settings(models: Sequence[Model], data: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings by which the models' own data were read."""
    if "stochlag_format" in getattr(data, "attrs", ()):  # a simulation is in the model's own names and units
        return {}
    stored = [model.details.get("settings", {}) for model in models]
    scales = [settings.get("scale", 1.0) for settings in stored]
    if "scale" not in changes and any(scale != scales[0] for scale in scales):
        raise StochlagError("the models were found with different values of scale=; find them again with the same")
    remembered = {key: stored[0][key] for key in _READING if stored[0].get(key)}
    if inputs := [word for settings in stored for word in settings.get("inputs", ())]:
        remembered["inputs"] = list(dict.fromkeys(inputs))
    if "time" in changes:  # a rate would override it
        remembered.pop("rate", None)
    return remembered


def _matched_to(models: Sequence[Model], recording: Recording) -> Recording:
    """Return the recording in the models' coordinates, or refuse one that has other names or units."""
    if any(not are_alike(model.circle, models[0].circle) for model in models):
        raise StochlagError("the models' angles are not on the same circle; compare models of one camera's pictures")
    recording = in_the_coordinates_of(models[0], recording)
    for model in models:
        _check_names(model, recording)
        _check_units(model, recording)
    angles = {name for model in models for name in model.angles}
    recording = replace(recording, angles=tuple(name for name in recording.coordinates if name in angles))
    return recording if models[0].mixtures else replace(recording, coordinates=models[0].coordinates)


def _check_names(model: Model, recording: Recording) -> None:
    wanted, held = model.coordinates, recording.coordinates
    if model.mixtures:
        wanted, held = model.channels, recording.channels
    if set(wanted) != set(held) or not set(model.given) <= set(recording.given):
        raise StochlagError(
            f"the data hold {', '.join(held + recording.given)}, and the model "
            f"{', '.join(wanted + model.given)}; give the columns the model's names"
        )
    if recording.domain != model.domain:
        raise StochlagError(
            f"the data are of {recording.domain.noun}, and the model of {model.domain.noun}; give data like those it "
            "was found from"
        )


def _check_units(model: Model, recording: Recording) -> None:
    for name, wanted in model.details.get("data", {}).get("units", {}).items():
        given = recording.units.get(name)
        size = factor(given, wanted) if given else None
        if size and size != 1:
            raise StochlagError(
                f"{name} is in {given} in the data, and in {wanted} in the model; convert its column, as with "
                f"scale={{{name}:{size:g}}} units={{{name}:{wanted}}}"
            )
