"""The rate equations of a network, and a check for counts that get too small for the integrator."""

import numpy as np
from scipy import sparse

from popsim._arrays import Floats
from popsim._errors import EngineError
from popsim._solvers.count_model import CountModel
from popsim._tables.network import NO_REACTANT, Network, stoichiometry

ABSOLUTE_TOLERANCE = 1e-20  # of the integrator, in agents
_SMALLEST_RELIABLE_COUNT = 1000 * ABSOLUTE_TOLERANCE
_CHECK_SPACING = 1.02  # the factor by which the time grows between two checks for underflow


class RateEquations:
    """The differential equations of mass action for a network whose rates are multiplied by `scale`."""

    def __init__(self, network: Network, scale: float) -> None:
        self._network = network
        # [state, reaction]: the change of the count, times the reaction's rate constant
        self._changes = sparse.csr_array(stoichiometry(network).T * network.rates * scale)

    def derivative(self, time: float, counts: Floats) -> Floats:
        """The rate of change of each count."""
        padded = np.append(counts, 1.0)  # a missing reactant, NONE, picks this last factor
        return self._changes @ (padded[self._network.first] * padded[self._network.second])

    def jacobian(self, time: float, counts: Floats) -> Floats:
        """[i, j]: the partial derivative of the rate of change of count i by count j."""
        first, second = self._network.first, self._network.second
        padded = np.append(counts, 1.0)
        # The derivative of a product of two reactants by one of them is the other one.
        reactions = np.tile(np.arange(len(first)), 2)
        reactants = np.concatenate([first, second])
        partner_counts = np.concatenate([padded[second], padded[first]])
        exist = reactants != NO_REACTANT
        entries = (partner_counts[exist], (reactions[exist], reactants[exist]))
        return (self._changes @ sparse.csr_array(entries, shape=(len(first), len(counts)))).toarray()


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
        growth_rate = np.linalg.eigvals(jacobian).real.max()
        if growth_rate * time > 1:
            raise EngineError(
                f"the mean field cannot go on at time {time:.6g}: the count of "
                f"{self._model.name_of(underflowed[0])} has fallen below {_SMALLEST_RELIABLE_COUNT:g}, where "
                "it has no digits left, and would now grow again. In a run, it would have died out"
            )
