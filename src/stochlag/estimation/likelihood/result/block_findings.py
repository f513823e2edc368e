"""The blocks of a fit as a Model states them: with their values and errors, their terms and their warnings."""

import cmath
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.estimation.likelihood.result.stuck import share_stuck
from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.operator import Values, origin_in
from stochlag.measurement.kind import PumpingKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, find_block
from stochlag.mechanics.model import Caution, Model, Part, Term
from stochlag.statespace.tables import QUICKEST_STOP


class Timing(NamedTuple):
    """The error of a delay or an exposure. Its time moves the stamps, so it is fitted apart from the other values."""

    kind: str
    signal: str
    error: float
    shares: Values  # how far one error of it moves each other value


def with_blocks(
    model: Model, likelihood: Likelihood, fit: Fit, timings: Sequence[Timing], zeros: Mapping[str, float], epoch: float
) -> Model:
    """Return a model with the channels and the blocks of its fit, their periodic terms and their warnings.

    `zeros` are the readings at rest of the coordinates that are measured from there. The fit counts time from the first
    sample, where the model's time t is `epoch`.
    """
    blocks = [_with_numbers(block, fit, timings) for block in likelihood.view.blocks]
    blocks = [_on_the_clock(block, epoch) for block in blocks]
    blocks = [_with_share_stuck(block, likelihood, fit) for block in blocks]
    blocks = _with_zeros_as_offsets(blocks, zeros)
    channels = tuple(channel.name for channel in likelihood.view.channels)
    model = replace(model, channels=channels, blocks=tuple(blocks), warnings=(*_cautions(blocks), *model.warnings))
    origins = {name: origin for name, origin in origin_in(fit.values).items() if name not in zeros}
    return _with_periodic_terms(model, origins)


def _with_zeros_as_offsets(blocks: list[BlockRecord], zeros: Mapping[str, float]) -> list[BlockRecord]:
    """Return the blocks with each position's zero added to its sensor's offset."""
    for name, zero in zeros.items():
        if zero:
            offset = find_block(blocks, "offset", name) or BlockRecord("offset", name, {"value": 0.0})
            blocks = [block for block in blocks if block is not offset]
            blocks.append(replace(offset, values={"value": offset.values["value"] + zero}))
    return blocks


def _with_numbers(block: BlockRecord, fit: Fit, timings: Sequence[Timing]) -> BlockRecord:
    """Return a block with the fitted number and the error of each of its values."""
    factors = {"frequency": block.values.get("harmonic", 1.0)}
    if block.kind == "drive":  # it was fitted for a unit mass
        factors |= dict.fromkeys(("sine", "cosine"), 2 * fit.values[kinetic(block.signal)])
    values, errors = {}, {}
    for name, value in block.values.items():
        if isinstance(value, Candidate):
            errors[name], value = fit.error(value) * factors.get(name, 1.0), fit.values[value]
        if name != "harmonic":
            values[name] = float(value * factors.get(name, 1.0))
    for timing in timings:
        if (timing.kind, timing.signal) == (block.kind, block.signal):
            errors["time"] = timing.error
    return BlockRecord(block.kind, block.signal, values, errors)


def _on_the_clock(block: BlockRecord, epoch: float) -> BlockRecord:
    """Return a block whose times and phases count from t = 0, and not from the first sample at t₀ = `epoch`."""
    values = dict(block.values)
    if block.kind == "jump":
        values["time"] += epoch
    elif "sine" in values:
        # a sin ω(t − t₀) + b cos ω(t − t₀) is the real part of (b − i a) exp(−i ω t₀) exp(i ω t).
        turned = complex(values["cosine"], -values["sine"]) * cmath.exp(-2j * np.pi * values["frequency"] * epoch)
        values |= {"sine": -turned.imag, "cosine": turned.real}
    return replace(block, values=values)


def _with_periodic_terms(model: Model, origins: Mapping[str, float]) -> Model:
    """Return a model with the terms of its drives and pumps, whose errors are taken as independent of the rest."""
    added = []
    for block in model.blocks:
        if block.kind == "drive":
            angle = sp.Float(2 * np.pi * block.values["frequency"]) * model.time
            for name, shape in (("sine", sp.sin(angle)), ("cosine", sp.cos(angle))):
                added.append(Term(str(Part.FORCING), shape, block.values[name], block.errors[name], block.signal))
        elif isinstance(kind := KINDS[block.kind], PumpingKind):
            potential = kind.potential(symbol(block.signal), origins.get(block.signal, 0))
            added.append(_pumped_term(model, block, potential))
    if not added:
        return model
    places = [len(model.terms)] * len(added)  # before the parameters
    covariance = np.insert(np.array(model.covariance), places, 0.0, axis=0)
    covariance = np.insert(covariance, places, 0.0, axis=1)
    for place, term in enumerate(added, len(model.terms)):
        covariance[place, place] = term.std_error**2
    return replace(model, terms=(*model.terms, *added), covariance=covariance.tolist())


def _pumped_term(model: Model, pump: BlockRecord, potential: sp.Expr) -> Term:
    """Return −m (a sin ωt + b cos ωt) · potential as one term, with cos(ωt + φ)."""
    size, phase = cmath.polar(complex(pump.values["cosine"], -pump.values["sine"]))
    # An error of the frequency enters both amplitudes, and only the smaller is sure to be the size's.
    error = min(pump.errors["sine"], pump.errors["cosine"])
    wave = sp.cos(sp.Float(2 * np.pi * pump.values["frequency"]) * model.time + phase)
    number, shape = potential.as_coeff_Mul()
    half_mass, _ = model.lagrangian.coeff(kinetic(pump.signal).expression).as_coeff_Add()
    factor = -2 * float(number * half_mass)
    return Term(str(Part.LAGRANGIAN), shape * wave, factor * size, abs(factor) * error)


def _with_share_stuck(block: BlockRecord, likelihood: Likelihood, fit: Fit) -> BlockRecord:
    """Return a friction that sticks with the share of the time for which it does, and any other block as it is."""
    if block.kind != "sticking":
        return block
    motion, ratio = likelihood.monomials_along_the_motion(fit.values), block.values["static_ratio"]
    share = share_stuck(likelihood, motion, fit.values, block.signal, ratio, QUICKEST_STOP)
    return replace(block, values={**block.values, "share": share})


def _cautions(blocks: Sequence[BlockRecord]) -> Iterator[Caution]:
    """Yield the warning of each kind of block that has one, for the first block of that kind."""
    for block in {block.kind: block for block in reversed(blocks)}.values():
        if warning := KINDS[block.kind].warning:
            yield Caution(warning.code, warning.message.format(signal=block.signal, **block.values))
