"""The rate equations of a network, and a check for counts that get too small for the integrator."""

import numpy as np
from scipy import sparse

from popsim._arrays import Floats
from popsim._errors import EngineError
from popsim._solvers.count_model import CountModel
from popsim._tables.network import Network, stoichiometry

ABSOLUTE_TOLERANCE = 1e-20  # of the integrator, in agents
_SMALLEST_RELIABLE_COUNT = 1000 * ABSOLUTE_TOLERANCE
_CHECK_SPACING = 1.02  # the factor by which the time grows between two checks for underflow


class RateEquations:
    """The differential equations of mass action for a network whose rates are multiplied by `scale`.

    A count's rate of change has a *term* for each reaction that changes it: a constant times the counts of
    two reactants. The terms with a reactant in common form a *group*, out of which that count is factored.
    Most of the work is then one product of a sparse matrix and a vector.
    """

    def __init__(self, network: Network, scale: float) -> None:
        self._size = network.size
        padded_size = network.size + 1
        terms = stoichiometry(network).tocoo()
        reactions = terms.row
        states = terms.col.astype(np.int64)
        # A missing reactant, which is -1, becomes the last of the padded counts.
        first = network.first[reactions] % padded_size
        second = network.second[reactions] % padded_size

        # A group's key packs its state and its common reactant. Each term joins the larger of its two groups.
        key_by_first = states * padded_size + first
        key_by_second = states * padded_size + second
        group_sizes = np.bincount(np.concatenate([key_by_first, key_by_second]))
        is_first_common = group_sizes[key_by_first] >= group_sizes[key_by_second]
        keys, groups = np.unique(np.where(is_first_common, key_by_first, key_by_second), return_inverse=True)
        partners = np.where(is_first_common, second, first)

        self._states = keys // padded_size  # [group]: the state whose count it changes
        self._common = keys % padded_size  # [group]: its common reactant
        constants = terms.data * network.rates[reactions] * scale
        # [group, partner]: the constant of the term that has this other reactant
        self._constants = sparse.csr_array((constants, (groups, partners)), shape=(len(keys), padded_size))

    def derivative(self, time: float, counts: Floats) -> Floats:
        """The rate of change of each count."""
        padded = _padded(counts)
        by_group = padded[self._common] * (self._constants @ padded)
        return np.bincount(self._states, by_group, minlength=self._size).astype(np.float64)

    def jacobian(self, time: float, counts: Floats) -> Floats:
        """[i, j]: the partial derivative of the rate of change of count i by count j."""
        padded = _padded(counts)
        groups = np.arange(len(self._states))
        common_counts = sparse.csr_array(
            (padded[self._common], (self._states, groups)), shape=(self._size, len(groups))
        )
        # The product rule gives one part for the partners, and one for the common reactants.
        jacobian = (common_counts @ self._constants).toarray()
        np.add.at(jacobian, (self._states, self._common), self._constants @ padded)
        return jacobian[:, : self._size]


def _padded(counts: Floats) -> Floats:
    """The counts, and then the factor 1 for a missing reactant."""
    return np.append(counts, 1.0)


class UnderflowCheck:
    """Refuses to go on if a count that has *underflowed*, or sunk into the integrator's noise, would regrow.

    When it comes back would depend on the noise alone. An underflowed count that stays near 0 is harmless.
    """

    def __init__(self, model: CountModel) -> None:
        self._model = model
        self._next_check_time = 0.0
        self._are_reliable = np.zeros(model.size, bool)  # [state], at the latest step
        self._have_underflowed = np.zeros(model.size, bool)  # [state]

    def after_step(self, equations: RateEquations, time: float, counts: Floats) -> None:
        """Note which counts have underflowed in a step of the integrator, and check them now and then."""
        were_reliable = self._are_reliable
        self._are_reliable = counts > _SMALLEST_RELIABLE_COUNT
        self._have_underflowed = (self._have_underflowed | were_reliable) & ~self._are_reliable
        if time >= self._next_check_time:
            self.check(equations, time, counts)

    def check(self, equations: RateEquations, time: float, counts: Floats) -> None:
        """Raise EngineError if the underflowed counts are unstable.

        Call it after events too, so that a count which an event has set to 0 is not taken for an underflow.
        """
        self._are_reliable = counts > _SMALLEST_RELIABLE_COUNT
        self._next_check_time = _CHECK_SPACING * time
        underflowed = np.flatnonzero(self._have_underflowed & ~self._are_reliable)
        if not len(underflowed):
            return
        jacobian = equations.jacobian(time, counts)[np.ix_(underflowed, underflowed)]
        if _bound_on_growth(jacobian) * time <= 1:
            return
        growth_rate = np.linalg.eigvals(jacobian).real.max()
        if growth_rate * time > 1:
            raise EngineError(
                f"the mean field cannot go on at time {time:.6g}: the count of "
                f"{self._model.name_of(underflowed[0])} has fallen below {_SMALLEST_RELIABLE_COUNT:g}, where "
                "it has no digits left, and would now grow again. In a run, it would have died out"
            )


def _bound_on_growth(jacobian: Floats) -> float:
    """Gershgorin's bound on the real parts of the eigenvalues, which takes far less time than they do."""
    diagonal = jacobian.diagonal()
    radii = np.abs(jacobian).sum(axis=0) - np.abs(diagonal)
    return float((diagonal + radii).max())
