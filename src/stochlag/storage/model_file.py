"""model.json: a model as text. Reading takes its terms, and derives the formulas from them again."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from stochlag.errors import StochlagError
from stochlag.files import replacing
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.circle import Circle
from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.domain import Domain
from stochlag.mechanics.formula import parse, text_of
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture, driving_names
from stochlag.mechanics.model import PARTS, Caution, FittedParameter, Model, Term
from stochlag.mechanics.verdict import Check, Grade, Verdict

FORMAT = 1


def save(model: Model, path: Path) -> None:
    """Write a model whole or not at all. JSON has no NaN or infinity, so one that is only for reading becomes null."""
    check_finite(model)
    record = _with_nulls(record_of(model))
    text = json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False)
    with replacing(path / "model.json" if path.is_dir() else path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def check_finite(model: Model) -> None:
    """Raise `StochlagError` if a number that defines the model is NaN or infinite, since no use can be made of it."""
    for name, numbers in _defining_numbers(model):
        if not np.isfinite(numbers).all():
            raise StochlagError(
                f"{name} is not finite, so the model cannot be written; check the columns' roles, name any "
                "measured force with inputs=[…], and fit again"
            )


def _defining_numbers(model: Model) -> Iterator[tuple[str, Any]]:
    """Yield the numbers that `model_of` needs to read back, in groups, each with its name for a message."""
    for term in model.terms:
        place = f"{text_of(term.expression)} in the {term.part}"
        yield f"the coefficient of {place}", term.coefficient
        yield f"the standard error of {place}", term.std_error
    for name, parameter in model.parameters.items():
        yield f"the parameter {name} or its error", [parameter.value, parameter.std_error]
    for block in model.blocks:
        yield f"a value or an error of the block {block.kind}", [*block.values.values(), *block.errors.values()]
    for mixture in model.mixtures:
        yield f"a weight of {mixture.name} or its error", [*mixture.weights.values(), *mixture.errors.values()]
    for name, noise in model.sensor_noise.items():
        yield f"the sensor noise of {name}", noise
    yield "the correlation of the noises", model.noise_correlation or []
    yield "the covariance of the coefficients", model.covariance or []
    if circle := model.circle:
        errors = [*circle.pivot_error, circle.length_error, circle.scatter]
        yield "a number of the circle", [*circle.pivot, circle.length, circle.tilt, *errors]


def _with_nulls(data: Any) -> Any:
    """Return a copy of nested data in Python's own types, with None for each number that is not finite."""
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {key: _with_nulls(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_with_nulls(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def load(path: Path) -> Model:
    """Read a model from a file, or from the model.json in a folder."""
    path = path / "model.json" if path.is_dir() else path
    try:
        return model_of(json.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise StochlagError(f"cannot read {path}: {error.strerror}; check the path") from None
    except StochlagError as error:
        raise StochlagError(f"{path}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, StopIteration) as error:
        raise StochlagError(f"{path} is not a whole model.json ({error!r:.80}); write it again") from None


def record_of(model: Model) -> dict[str, Any]:
    """Return a model as plain data, under the keys that docs/formats.md lists."""

    def texts(formulas: Mapping[str, sp.Expr]) -> dict[str, str]:
        return {name: text_of(formula) for name, formula in formulas.items()}

    size = range(len(model.coordinates))
    return {
        "format": FORMAT,
        **({"verdict": asdict(model.verdict)} if model.verdict else {}),
        "coordinates": list(model.coordinates),
        "inputs": list(model.inputs),
        "conditions": list(model.conditions),
        "angles": list(model.angles),
        "is_field": model.is_field,
        "dimensions": len(model.domain.axes),
        "lagrangian": text_of(model.lagrangian),
        "dissipation": text_of(model.dissipation),
        "forcing": texts(model.forcing),
        "volatility": texts(model.volatility),
        "noise_correlation": model.noise_correlation or [[float(i == j) for j in size] for i in size],
        "acceleration": texts(model.acceleration),
        **({"states": texts(model.states), "state_formulas": texts(model.state_formulas)} if model.states else {}),
        "hamiltonian": None if model.hamiltonian is None else text_of(model.hamiltonian),
        "modes": [asdict(mode) for mode in modes(model)],
        "sensor_noise": dict(model.sensor_noise),
        "channels": list(model.channels),
        "sensor_equations": texts(model.sensor_equations),
        "mixtures": [asdict(mixture) for mixture in model.mixtures],
        "circle": model.circle and asdict(model.circle) | {"positions": texts(model.circle.positions)},
        "blocks": [asdict(block) for block in model.blocks],
        "terms": [_record_of_term(term) for term in model.terms],
        "parameters": {name: asdict(parameter) for name, parameter in model.parameters.items()},
        "warnings": [asdict(caution) for caution in model.warnings],
        "covariance": model.covariance,
        "details": dict(model.details),
    }


def model_of(record: dict[str, Any]) -> Model:
    """Return the model that a record of `record_of` describes. Keys that an older release lacked may be missing."""
    if record["format"] != FORMAT:
        raise StochlagError(f"its format is {record['format']!r:.20}, and this release reads {FORMAT}; upgrade")
    coordinates, inputs = tuple(record["coordinates"]), tuple(record.get("inputs", ()))
    conditions = tuple(record.get("conditions", ()))
    parameters = {name: _read_parameter(entry) for name, entry in record.get("parameters", {}).items()}
    domain = Domain.of(record.get("dimensions") or bool(record.get("is_field")))
    names = _read_names(record, domain, coordinates, inputs + conditions, list(parameters))
    mixtures = tuple(_read_mixture(entry, coordinates + inputs) for entry in record.get("mixtures", ()))
    rates, rate_formulas = record.get("states", {}), record.get("state_formulas", {})
    return Model(
        coordinates=coordinates,
        terms=tuple(_read_term(entry, names, coordinates, list(parameters)) for entry in record["terms"]),
        inputs=inputs,
        angles=tuple(record.get("angles", ())),
        noise_correlation=_read_correlation(record.get("noise_correlation") or ()),
        covariance=record.get("covariance"),
        sensor_noise=record.get("sensor_noise", {}),
        warnings=tuple(Caution(caution["code"], caution["message"]) for caution in record.get("warnings", ())),
        details=record.get("details", {}),
        channels=_read_channels(record.get("channels", ()), mixtures, coordinates),
        blocks=tuple(map(_read_block, record.get("blocks", ()))),
        mixtures=mixtures,
        parameters=parameters,
        conditions=conditions,
        circle=_read_circle(record["circle"], coordinates) if record.get("circle") else None,
        verdict=_read_verdict(record["verdict"]) if record.get("verdict") else None,
        domain=domain,
        states={name: parse(text, names) for name, text in rates.items()},
        state_formulas={name: parse(text, names, parameters=parameters) for name, text in rate_formulas.items()},
    )


def _read_names(
    record: dict[str, Any], domain: Domain, coordinates: tuple[str, ...], given: tuple[str, ...], parameters: list[str]
) -> list[str]:
    """Return the variables that a record's formulas may hold. Refuse names that are not plain, or that clash."""
    hidden = list(record.get("states", ()))
    if not coordinates or not all(name.isidentifier() for name in (*coordinates, *given, *parameters, *hidden)):
        raise StochlagError("its coordinates, inputs, conditions and parameters must be plain names; write it again")
    names = [*domain.state_names(coordinates), *driving_names(coordinates, given)]
    if set(hidden) & {*names, *parameters} or set(record.get("state_formulas", ())) - set(hidden):
        raise StochlagError("each of its hidden states must have a name and a rate of its own; write it again")
    return names + hidden


def _read_correlation(rows: Sequence[Sequence[float]]) -> list[list[float]] | None:
    """Return the noises' correlation matrix, or None where they are independent."""
    matrix = [[float(value) for value in row] for row in rows]
    return matrix if any(value for i, row in enumerate(matrix) for value in row[:i]) else None


def _read_channels(names: Sequence[str], mixtures: Sequence[Mixture], coordinates: tuple[str, ...]) -> tuple[str, ...]:
    """Return the names, and refuse one that is neither a mixture's nor q, q_t or q_tt."""
    mixed = [mixture.name for mixture in mixtures]
    return tuple(name if name in mixed else Channel.named(name, coordinates).name for name in names)


def _read_verdict(entry: dict[str, Any]) -> Verdict:
    checks = []
    for check in entry["checks"]:
        misfit, limit = (None if check.get(key) is None else float(check[key]) for key in ("misfit", "limit"))
        checks.append(Check(str(check["name"]), Grade(check["grade"]), str(check["finding"]), misfit, limit))
    return Verdict(Grade(entry["grade"]), str(entry["summary"]), tuple(checks))


def _read_circle(entry: dict[str, Any], coordinates: tuple[str, ...]) -> Circle:
    x, y = entry["columns"]
    if not (x.isidentifier() and y.isidentifier() and entry["angle"] in coordinates):
        raise StochlagError("its circle must tie two plain names to a coordinate; write it again")
    return Circle(
        columns=(x, y),
        angle=entry["angle"],
        pivot=(float(entry["pivot"][0]), float(entry["pivot"][1])),
        length=float(entry["length"]),
        tilt=float(entry["tilt"]),
        down=int(entry["down"]),
        pivot_error=(float(entry["pivot_error"][0]), float(entry["pivot_error"][1])),
        length_error=float(entry["length_error"]),
        scatter=float(entry["scatter"]),
        unit=str(entry["unit"]),
    )


def _read_parameter(entry: dict[str, Any]) -> FittedParameter:
    return FittedParameter(float(entry["value"]), float(entry["std_error"]), str(entry.get("meaning", "")))


def _read_mixture(entry: dict[str, Any], signals: tuple[str, ...]) -> Mixture:
    if not entry["name"].isidentifier() or not entry["weights"]:
        raise StochlagError("a channel must have a plain name, and read something; write it again")
    weights = {Channel.named(name, signals).name: float(weight) for name, weight in entry["weights"].items()}
    return Mixture.named(entry["name"], weights, {name: float(error) for name, error in entry["errors"].items()})


def _read_block(entry: dict[str, Any]) -> BlockRecord:
    if entry["kind"] not in KINDS:
        raise StochlagError(f"this release knows no block {entry['kind']!r:.40}; upgrade")
    values = {name: float(entry["values"][name]) for name in KINDS[entry["kind"]].values}
    errors = {name: float(error) for name, error in entry.get("errors", {}).items()}
    return BlockRecord(entry["kind"], str(entry.get("signal", "")), values, errors)


def _record_of_term(term: Term) -> dict[str, Any]:
    """Return a term as plain data, without the keys that have no value."""
    entry = {
        "part": term.part,
        "coordinate": term.coordinate,
        "term": text_of(term.expression),
        "coefficient": term.coefficient,
        "std_error": term.std_error,
        "evidence": term.evidence,
        "formula": None if term.formula is None else text_of(term.formula),
    }
    return {key: value for key, value in entry.items() if value is not None}


def _read_term(entry: dict[str, Any], names: list[str], coordinates: tuple[str, ...], parameters: list[str]) -> Term:
    """Return the term that an entry describes. Only the forcing and the variance belong to a coordinate."""
    part, coordinate = entry["part"], entry.get("coordinate")
    if part not in PARTS or coordinate not in (coordinates if part in ("forcing", "variance") else (None,)):
        raise StochlagError(f"the term {entry['term']!r:.60} has a wrong part or coordinate; write it again")
    coefficient, std_error = float(entry["coefficient"]), float(entry.get("std_error", 0.0))
    formula = parse(entry["formula"], names, parameters=parameters) if "formula" in entry else None
    return Term(part, parse(entry["term"], names), coefficient, std_error, coordinate, entry.get("evidence"), formula)
