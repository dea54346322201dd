"""The engines, by the names that the scenario key `engine` gives them."""

from popsim._engines.agents.agents_engine import AgentsKind
from popsim._engines.counts.counts_engine import CountsKind
from popsim._engines.interface import EngineKind
from popsim._engines.leaps.leaps_engine import LeapsKind

ENGINES: dict[str, EngineKind] = {
    "agents": AgentsKind(plain=False),
    "counts": CountsKind(),
    "leaps": LeapsKind(),
    "plain": AgentsKind(plain=True),
}
