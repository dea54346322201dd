"""The members of `Model` that take a run forward or back."""

import operator
from collections.abc import Callable, Iterable
from typing import Self

from popsim import _limits
from popsim._config.stop import AtTime
from popsim._engines.interaction import Interaction
from popsim._errors import warn
from popsim._model.core_members import AgentLike, CoreMembers
from popsim._model.session import StatePattern


class RunningMembers(CoreMembers):
    """`run`, `interact`, `meet` and `seek`. Mesa's ways to run a model are in `MesaMembers`."""

    def run(
        self,
        until: float | str | Callable[[Self], bool] | None = None,
        *,
        changes: AgentLike | Iterable[AgentLike] | None = None,
        enters: StatePattern = None,
        max_time: float | None = None,
        progress: bool | None = None,
    ) -> Interaction | None:
        """Run to the scenario's end, to a time, or until something happens.

        The run stops at the very interaction in which `until`, `changes` or `enters` is met, whichever comes
        first. After Ctrl-C, the model stays at the moment that it has reached, and can run on.

        Args:
            until: A time, or a goal. A goal is "silent", "consensus", a condition on the columns such as "I >
                n/2", or a function of the model, which may be named as in "mine.py:done". A function is
                called after every interaction, which is slow. By default, the run goes to the scenario's end.
            changes: An agent or several. The run stops when the state of one of them changes.
            enters: The name of a state, a mapping of fields to values, or a test of a `State`. The run stops
                when any agent enters such a state.
            max_time: The time at which the run stops at the latest. If `until` is a goal, the default is the
                scenario's `run.max_time`. Without `until`, it takes the place of the scenario's end.
            progress: Whether to show how far the run has come. By default, that shows in a terminal or a
                notebook once the run has taken a second.

        Returns:
            The interaction in which a goal in `until`, or `changes` or `enters`, was met. It is None if the
                run stopped for another reason, such as a time, an event or the scenario's own end, or if the
                engine has no single agents.

        Raises:
            ValueError: If a time is in the past or is not finite, or if the goal or the state makes no sense
                for this scenario.
            IndexError: If an agent in `changes` is not in the population.
            EngineError: If `changes` or `enters` is given, and the engine has no single agents.
            PluginError: If a plugin fails on the way.

        Warns:
            ScenarioWarning: If the run gives up on the goal, at `max_time` or because it has fallen silent.

        Examples:
            >>> model = popsim.load("epidemic", seed=1, n=100, engine="agents")
            >>> model.run(until=1)
            >>> model.time
            1.0
            >>> interaction = model.run(until="I == n/2")
            >>> model.counts()["I"], interaction.time == model.time
            (50, True)
            >>> model.run()
            >>> model.counts()
            Counter({'I': 100})
        """
        session = self._session
        detectors = []
        if changes is not None:
            detectors.append(session.when_agents_change(self._numbers_of(changes)))
        if enters is not None:
            detectors.append(session.when_an_agent_enters(enters))
        end_time = None if max_time is None else session.checked_future_time(max_time)

        if isinstance(until, str) or callable(until):
            stop = session.stop_at(until)
            if not isinstance(stop, AtTime):
                with session.showing_progress(progress, None):
                    return session.wait_for(stop, detectors, end_time)
            until = stop.time
        if until is not None:
            until = session.checked_future_time(until)
            end_time = until if end_time is None else min(until, end_time)

        expected_end = end_time
        run_section = session.blueprint.scenario.run
        if end_time is None and run_section.ends_at_fixed_time:
            expected_end = run_section.horizon
        with session.showing_progress(progress, expected_end):
            had_ended = session.run.ending.has_come
            interaction = session.run_to(end_time, detectors).interaction
        if until is None and max_time is not None and not (detectors or had_ended):
            self._warn_if_past_its_goal()
        return interaction

    def _warn_if_past_its_goal(self) -> None:
        """`run(max_time=...)` reads as if the scenario's own goal would stop it too."""
        run = self._session.run
        if run.ending.has_come and run.ending.time < run.moment.time:
            warn(
                f"the scenario ended at time {run.ending.time:.10g}, and the run has gone on to "
                "max_time. To stop there too, give the scenario's stop as `until`"
            )

    def interact(self) -> Interaction:
        """Do one interaction, with the pair that the scheduler gives.

        Returns:
            The interaction.

        Raises:
            EngineError: If the engine has no single agents, or if the recorded contacts have run out.

        Examples:
            >>> model = popsim.load("epidemic", seed=1, n=10, engine="agents")
            >>> model.interact().index, model.interactions, model.time
            (0, 1, 0.1)
        """
        return self._session.interact()

    def meet(self, initiator: AgentLike, responder: AgentLike) -> Interaction:
        """Do one interaction, with this pair in place of the scheduler's.

        On a graph, the two need not be neighbors. The run remembers the meeting, so it happens again if you
        go back and then forward.

        Args:
            initiator: The first agent, as its number, its `Agent` or the name of its node.
            responder: The second agent, given in any of these ways.

        Returns:
            The interaction.

        Raises:
            IndexError: If one of the two is not in the population.
            ValueError: If the two are the same agent.
            EngineError: If the engine has no single agents, or if the recorded contacts have run out.

        Examples:
            >>> model = popsim.load("epidemic", n=10, engine="agents")
            >>> model.meet(0, 7)
            <Interaction 0 at time 0.1: agent 0 (I) unchanged; agent 7 (S) -> I>
        """
        return self._session.meet(self._number_of(initiator), self._number_of(responder))

    def seek(self, interactions: int) -> None:
        """Go back or forward, to the moment just after a number of interactions.

        To go back, popsim restores an earlier snapshot and runs forward from there. With explicit agents,
        that repeats the very same run, with your edits. The engines `counts` and `leaps` run again from the
        start, and may take another path with the same distribution.

        Args:
            interactions: The number of interactions that are done at that moment. 0 is the start.

        Raises:
            ValueError: If the number is negative, or is 2^62 or more.
            EngineError: If there are not that many recorded contacts.
            PluginError: If a plugin keeps the run from being repeated.

        Examples:
            >>> model = popsim.load("epidemic", seed=1, n=100, engine="agents")
            >>> model.run(until=2)
            >>> earlier = model.counts()
            >>> model.run()
            >>> model.seek(200)
            >>> model.time, model.counts() == earlier
            (2.0, True)
        """
        count = operator.index(interactions)
        if not 0 <= count < _limits.INTERACTIONS:
            raise ValueError(f"expected a number of interactions from 0 on, not {interactions}")
        self._session.seek(self._session.run.clock.after(count))
