"""The drift f, the diffusion D = G Gᵀ and the readings h of a model's equations, and their derivatives."""

from functools import cached_property, lru_cache
from itertools import product

import sympy as sp

from stochlag.compute.graph import Graph, Node
from stochlag.compute.table import POSITIVE_PART, RECIPROCAL, SQRT
from stochlag.mechanics import variation
from stochlag.mechanics.dry_friction import Contact
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.statespace.contacts import Rubbing
from stochlag.statespace.matrices import Matrix, derivatives, jacobian_of, plus, times
from stochlag.statespace.system import Equations, placeholder

STOPPING_RATE = placeholder("stopping rate")  # the parameter 1 / τ of a dry friction that holds


class Dynamics:
    """The matrices that the filter needs, each derived from the equations when it is first asked for.

    Their entries are nodes of one graph, in the state z, the inputs u, the state's covariance P, and the parameters.
    The `absent` parameters are known to be zero. They belong to candidates, whose derivatives alone are needed.
    """

    def __init__(self, equations: Equations, absent: frozenset[sp.Symbol]) -> None:
        self.equations, self.absent = equations, absent
        self.states = [symbol(name) for name in equations.states]
        self.inputs = [symbol(name) for name in equations.inputs]
        rows = range(len(self.states))
        self.covariance = {(a, b): placeholder("covariance", a, b) for a, b in product(rows, rows)}
        # Parameters: the variance by which a jump in each variable is smoothed, even where P is zero.
        self.blur = {name: placeholder("blur", k) for k, name in enumerate(equations.states + list(equations.inputs))}
        self.graph = Graph(self._jump_variances)
        self._first_forced = len(equations.coordinates)  # the row of z at which the velocities begin

    # The equations as the blocks give them: M dz = F dt + noise of covariance C dt, in the rows of v and w.

    @cached_property
    def mass(self) -> Matrix:
        """M. An added state has unit mass."""
        rows = variation.mass_entries(self._total(Part.LAGRANGIAN), self.equations.coordinates, self.graph.derivative)
        first = self._first_forced
        mass = {(first + i, first + j): entry for i, row in enumerate(rows) for j, entry in enumerate(row) if entry}
        return mass | {(i, i): self.graph.node(1.0) for i in range(2 * first, len(self.states))}

    @cached_property
    def force(self) -> Matrix:
        """F, with the dry friction of the coordinates that can stick."""
        return self._force_without_contacts | {(row, 0): contact.force for row, contact in self._contacts.items()}

    @cached_property
    def noise(self) -> Matrix:
        """C, with Cᵢⱼ = ρᵢⱼ σᵢ σⱼ. A friction that holds a body also holds it against the random force."""
        rows = {name: self._first_forced + i for i, name in enumerate(self.equations.forced)}
        noise = {(row, row): self._total(Part.VARIANCE, name) for name, row in rows.items()}
        noise |= {(row, row): noise[row, row] * contact.yielding for row, contact in self._contacts.items()}
        for first, second in self.equations.owners(Part.CORRELATION):
            i, j = rows[first], rows[second]
            both = self.graph.function(SQRT, self.graph.bracket(noise[i, i]) * self.graph.bracket(noise[j, j]))
            noise[i, j] = noise[j, i] = self._total(Part.CORRELATION, first, second) * both
        return noise

    @cached_property
    def readings(self) -> Matrix:
        """h, what each channel reads without its noise."""
        return {(c, 0): self._total(Part.READING, name) for c, name in enumerate(self.equations.channels)}

    @cached_property
    def reading_gradients(self) -> Matrix:
        """H = ∂h/∂z."""
        return jacobian_of(self.readings, self.states)

    @cached_property
    def sensor_variances(self) -> Matrix:
        """R_y, the variance of each channel's noise."""
        return {(c, 0): self._total(Part.SENSOR, name) for c, name in enumerate(self.equations.channels)}

    @cached_property
    def reset(self) -> Matrix:
        """J, where the state becomes J z at the beginning of a mean."""
        new = {(i, 0): self.graph.node(state) for i, state in enumerate(self.states)}
        for (name,) in self.equations.owners(Part.RESET):
            new[self.equations.states.index(name), 0] = self._total(Part.RESET, name)
        return jacobian_of(new, self.states)

    # The same, solved for dz.

    @cached_property
    def inverse_mass(self) -> Matrix:
        """M⁻¹, by Gauss–Jordan elimination in place. A mass matrix is positive definite, so it needs no pivoting."""
        graph, matrix = self.graph, self._without_absent(self.mass)
        for k in range(self._first_forced, len(self.states)):
            pivot = graph.function(RECIPROCAL, matrix.pop((k, k), graph.zero))
            row = {j: matrix.pop((i, j)) * pivot for i, j in list(matrix) if i == k} | {k: pivot}
            column = {i: matrix.pop((i, j)) for i, j in list(matrix) if j == k}
            for i, j in product(column, row):
                matrix[i, j] = graph.bracket(matrix.get((i, j), graph.zero) - column[i] * row[j])
            matrix |= {(k, j): entry for j, entry in row.items()}
        return matrix

    @cached_property
    def drift(self) -> Matrix:
        """f = (v, M⁻¹ F)."""
        first = self._first_forced
        velocities = {(i, 0): self.graph.node(self.states[first + i]) for i in range(first)}
        return velocities | times(self.inverse_mass, self._without_absent(self.force))

    @cached_property
    def diffusion(self) -> Matrix:
        """D = M⁻¹ C M⁻¹, with each variance averaged over the state's uncertainty."""
        noise = self._without_absent(self.noise)
        for (i, j), variance in noise.items():
            if i == j:
                noise[i, i] = self.graph.function(POSITIVE_PART, variance + self._second_order(variance))
        return times(self.inverse_mass, noise, self.inverse_mass)

    @cached_property
    def drift_correction(self) -> Matrix:
        """What the state's uncertainty adds to the mean of f: ½ M⁻¹ Σ Pₐᵦ ∂²F/∂zₐ∂zᵦ."""
        return times(self.inverse_mass, self._through_contacts(self._force_correction))

    @cached_property
    def jacobian(self) -> Matrix:
        """A = ∂f/∂z, averaged over the state's uncertainty. From M f = F follows A = M⁻¹ (∂F/∂z − ∂M/∂z f)."""
        first = self._first_forced
        jacobian = {(i, first + i): self.graph.node(1.0) for i in range(first)}
        mean_force = plus(self._force_without_contacts, self._force_correction)
        of_force, of_mass = derivatives(mean_force, self.states), derivatives(self.mass, self.states)
        for a, state in enumerate(self.states):
            change = self._through_contacts(of_force[state])
            if a in self._contacts:  # while its friction stops a body, ∂F/∂v = −m / τ
                braking = self._contacts[a].braking * self.mass[a, a] * STOPPING_RATE
                change = plus(change, {(a, 0): braking}, -1.0)
            column = self.drift_change(change, of_mass[state])
            jacobian |= {(i, a): entry for (i, _), entry in column.items()}
        return jacobian

    def drift_change(self, force_change: Matrix, mass_change: Matrix) -> Matrix:
        """Return the change of the drift with those of F and M: δf = M⁻¹ (δF − δM f)."""
        return times(self.inverse_mass, plus(force_change, times(mass_change, self.drift), -1.0))

    def diffusion_change(self, noise_change: Matrix, mass_change: Matrix) -> Matrix:
        """Return the change of the diffusion with those of C and M: δD = M⁻¹ δC M⁻¹ − M⁻¹ δM D − D δM M⁻¹."""
        change = times(self.inverse_mass, noise_change, self.inverse_mass)
        through_mass = times(self.inverse_mass, mass_change, self.diffusion)
        transposed = {(j, i): entry for (i, j), entry in through_mass.items()}
        return plus(change, plus(through_mass, transposed), -1.0)

    # Dry friction, and the averages over the Gaussian.

    @cached_property
    def _force_without_contacts(self) -> Matrix:
        """F, without the dry friction of the `_contacts`."""
        names, derivative, rates = self.equations.coordinates, self.graph.derivative, self.equations.rates
        forces = [self._total(Part.FORCING, name) for name in self.equations.forced]
        lagrangian, dissipation = self._total(Part.LAGRANGIAN), self._total(Part.DISSIPATION)
        for i, force in enumerate(variation.forces(lagrangian, dissipation, names, derivative, rates=rates)):
            forces[i] += force
        return {(self._first_forced + i, 0): force for i, force in enumerate(forces)}

    @cached_property
    def _contacts(self) -> dict[int, Contact]:
        """The contact of each coordinate that can stick, by the row of its velocity."""
        contacts = {}
        for (name,) in self.equations.owners(Part.SLIDING):
            row = self._first_forced + self.equations.coordinates.index(name)
            stopping = self.mass[row, row] * self.states[row] * STOPPING_RATE
            limits = self._total(Part.SLIDING, name), self._total(Part.STATIC, name)
            contacts[row] = Rubbing(self._force_without_contacts[row, 0], stopping, *limits).averaged(
                self.graph, self._variance
            )
        return contacts

    def _through_contacts(self, force_change: Matrix) -> Matrix:
        """Return the share of a change in the forces that the dry friction does not take up."""
        held = {(row, 0): contact.yielding for row, contact in self._contacts.items() if (row, 0) in force_change}
        return force_change | {place: self.graph.bracket(force_change[place]) * share for place, share in held.items()}

    @cached_property
    def _force_correction(self) -> Matrix:
        """⟨F⟩ − F, without the contacts."""
        return {place: self._second_order(force) for place, force in self._force_without_contacts.items()}

    def _second_order(self, node: Node) -> Node:
        """Return ⟨g(z)⟩ − g(⟨z⟩) ≈ ½ Σ Pₐᵦ ∂²g/∂zₐ∂zᵦ, which is exact for a cubic. A sign is smoothed already."""
        states, pieces = frozenset(self.states), []
        for first, partial in self.graph.gradient(node, states).items():
            for second, curvature in self.graph.gradient(partial, states).items():
                a, b = sorted([self.states.index(first), self.states.index(second)])
                pieces.append(self.graph.bracket(curvature) * self.covariance[a, b] * 0.5)
        return self.graph.sum(pieces)

    def _jump_variances(self, argument: Node) -> tuple[Node, Node]:
        """Return the variance of x in sign(x), and the blur of the states in it."""
        gradient = self.graph.gradient(argument, frozenset(self.states))
        blurs = (partial * partial * self.blur[state.name] for state, partial in gradient.items())
        return self._variance(argument), self.graph.sum(blurs)

    def _variance(self, node: Node) -> Node:
        """Return the variance of x to first order, Σ Pₐᵦ ∂x/∂zₐ ∂x/∂zᵦ, plus the blur of the inputs in it."""
        gradient = self.graph.gradient(node, frozenset(self.states + self.inputs))
        gradient = {variable: self.graph.bracket(slope.without(self.absent)) for variable, slope in gradient.items()}
        pieces = [gradient[u] * gradient[u] * self.blur[u.name] for u in self.inputs if u in gradient]
        slopes = [(a, gradient[state]) for a, state in enumerate(self.states) if state in gradient]
        pieces += [left * right * self.covariance[a, b] for (a, left), (b, right) in product(slopes, slopes)]
        return self.graph.sum(pieces)

    def _total(self, part: Part, *owners: str) -> Node:
        return self.graph.sum(map(self.graph.node, self.equations.summands(part, *owners)))

    def _without_absent(self, matrix: Matrix) -> Matrix:
        """Return a matrix without the summands that hold an `absent` parameter."""
        entries = {place: entry.without(self.absent) for place, entry in matrix.items()}
        return {place: self.graph.bracket(entry) for place, entry in entries.items() if entry}


@lru_cache(maxsize=16)
def dynamics_of(equations: Equations, absent: frozenset[sp.Symbol] = frozenset()) -> Dynamics:
    """Return the dynamics of these equations. They are kept, since a fit asks for them at each set of values."""
    return Dynamics(equations, absent)
