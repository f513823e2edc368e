"""What a system file must satisfy, beyond the types of its keys."""

import keyword
import math

from stochlag.errors import StochlagError, prefixing_errors, suggestion
from stochlag.measurement.kind import ForceKind
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.dry_friction import dry_friction_shape
from stochlag.mechanics.formula import usual_form
from stochlag.mechanics.hidden_states import check_only_in_potentials
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names, velocity
from stochlag.storage.system_keys import SystemKeys

_KEYS_BESIDE_DATA = ("format", "title", "data", "file_by_file", "discovery", "stream", "prediction", "units", "paper")


def check_has_no_model(system: SystemKeys) -> None:
    """Raise an error if a system of measured data sets a key that only a true model can have."""
    for key, field in SystemKeys.model_fields.items():
        if key not in _KEYS_BESIDE_DATA and getattr(system, key) != field.get_default(call_default_factory=True):
            raise StochlagError(f"{key}: a system with `data` has no true model; name its columns under `discovery`")


def check_names(system: SystemKeys) -> None:
    """Raise an error that names the first key that is missing, or that holds a wrong name."""
    _check_keys(system)
    _check_new_names(system)
    _check_used_names(system)


def _check_keys(system: SystemKeys) -> None:
    """Refuse a system that lacks a key, or a field that has one of those for particles."""
    for key in ("coordinates", "lagrangian", "sampling"):
        if not getattr(system, key):
            raise StochlagError(f"the key {key!r} is missing; add it, or name files under `data`")
    if system.field and (len(system.coordinates) > 1 or system.spread):
        raise StochlagError("field: a field has one coordinate and no spread; remove the others")
    if system.field and (system.sensors or system.blocks or system.states):
        raise StochlagError("field: sensors, blocks and hidden states are for particles; remove them")
    if system.domain == PLANE and system.inputs:
        raise StochlagError("inputs: a field over a plane can have none; remove them")


def _check_new_names(system: SystemKeys) -> None:
    """Refuse a name that the file introduces, if it is no identifier or has a meaning already."""
    taken = ["t", "time", "realization", "pi"]
    for key, names in (
        ("coordinates", system.domain.state_names(system.coordinates)),
        ("inputs", list(system.inputs)),
        ("parameters", list(system.parameters)),
    ):
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name) or usual_form(name) in taken:
                raise StochlagError(f"{key}: {name!r} is taken, or is not a plain name; choose another")
            if key != "parameters":  # two of these may be ℓ and l
                taken.append(name)
    channels = [channel.name for channel in Channel.all_of(system.coordinates)]
    for name in system.sensor_equations:
        if not name.isidentifier() or name in (*taken, *channels):
            raise StochlagError(f"sensor_equations: {name!r} is taken, or is not a plain name; choose another")
        if name not in system.sensors:
            raise StochlagError(f"sensor_equations: {name!r} is not among the sensors; give its noise there")


def _check_used_names(system: SystemKeys) -> None:
    """Refuse a name that the file refers to, if it has not introduced it."""
    states = state_names(system.coordinates)
    channels = [*(channel.name for channel in Channel.all_of(system.coordinates)), *system.sensor_equations]
    for key, used, known in (
        ("angles", system.angles, system.coordinates),
        ("forcing", system.forcing, system.coordinates),
        ("volatility", system.volatility, system.coordinates),
        ("sensors", system.sensors, channels),
        ("start", system.start, states),
        ("spread", system.spread, states),
        ("units", system.units, [*channels, *system.inputs, "time", *system.domain.axes]),
        ("paper.parameters", system.paper.parameters, system.parameters),
    ):
        for name in used:
            if name not in known:
                raise StochlagError(f"{key}: unknown name {name!r}; {suggestion(name, known)}")


def check_mechanics(model: Model) -> None:
    """Raise an error if the formulas and blocks do not make a model that can move."""
    for name in model.coordinates:
        if not model.lagrangian.has(velocity(name)):
            raise StochlagError(f"lagrangian: {name} has no inertia; add a term such as {name}_t**2/2")
    if sum(isinstance(KINDS[block.kind], ForceKind) for block in model.blocks) > 1:
        raise StochlagError("blocks: the force has one colour; choose coloured_force or band_force")
    for term in model.terms:
        if not math.isfinite(term.coefficient):
            raise StochlagError(f"{term.part}: a coefficient is too large to represent; rescale it")
    with prefixing_errors("lagrangian"):
        check_only_in_potentials(model.lagrangian, [*model.states, "t"], list(map(velocity, model.coordinates)))
    _check_sticking(model)


def _check_sticking(model: Model) -> None:
    """Refuse a coordinate that sticks without dry friction, or that breaks away more easily than it slides."""
    frictions = [term.expression for term in model.terms if term.part == "dissipation"]
    shapes = {friction.as_independent(*map(velocity, model.coordinates), as_Add=False)[1] for friction in frictions}
    for block in sticking_blocks(model.blocks):
        if dry_friction_shape(block.signal) not in shapes:
            raise StochlagError(
                f"blocks.sticking: {block.signal} has no dry friction; add a term such as "
                f"0.1*Abs({block.signal}_t) to the dissipation"
            )
        if block.values["static_ratio"] < 1:
            raise StochlagError("blocks.sticking: the breakaway force is at least the sliding one; give 1 or more")
