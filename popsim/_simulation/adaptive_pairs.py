"""Asks the hooks that choose each pair from the present agents, as an adversary does."""

from typing import Any

from popsim._errors import PluginError
from popsim._hooks.hookset import Hook
from popsim._simulation.mode import Actor
from popsim._simulation.run import Run


def next_pair(run: Run) -> tuple[int, int]:
    """The initiator and the responder of the next interaction, which are also written in the journal.

    A pair that the user has forced comes first, then a hook's choice, and then the scheduler's.
    """
    position = run.engine.position
    known = run.journal.pair_in(position)
    if known and not run.mode.calls_hooks:  # a replay without hooks follows the journal
        return known
    pair = run.journal.meetings.get(position) or _ask_the_hooks(run) or run.agents.next_pair()
    run.journal.note_choice(position, pair)
    return pair


def _ask_the_hooks(run: Run) -> tuple[int, int] | None:
    """The pair of the first hook that chooses one, or None if all leave it to the scheduler."""
    placements = run.placements
    with run.acted_on_by(Actor.HOOK):
        for hook in run.choosers:
            answer = hook(model=run.model)
            if run.placements != placements:
                raise PluginError(
                    f"plugin {hook.plugin_name}: popsim_schedule cannot change agents, only choose them"
                )
            run.follow_settings()
            if answer is not None:
                return _checked_pair(run, hook, answer)
    return None


def _checked_pair(run: Run, hook: Hook, answer: Any) -> tuple[int, int]:
    """The numbers of the two agents that a hook has returned, as agents, numbers or names of nodes."""
    try:
        if isinstance(answer, str) or not hasattr(answer, "__len__") or len(answer) != 2:
            raise ValueError("expected two agents, or None")
        initiator, responder = (run.nodes.number_of(getattr(each, "unique_id", each)) for each in answer)
        for agent in (initiator, responder):
            run.agents.code_of(agent)  # raises IndexError if the agent is not there
        if initiator == responder:
            raise ValueError("an agent cannot meet itself")
    except (TypeError, ValueError, IndexError) as error:
        raise PluginError(
            f"plugin {hook.plugin_name}: popsim_schedule returned {answer!r:.80}: {error}"
        ) from None
    return initiator, responder
