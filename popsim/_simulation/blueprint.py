"""A scenario made ready: checked, with its plugins built and tabulated. It serves any number of seeds."""

import copy
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from popsim._config import plugins, schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document, KeyPath
from popsim._engines.kinds import ENGINES
from popsim._engines.population import Group
from popsim._engines.schedulers import UniformScheduler
from popsim._errors import PluginError, PopsimError, fold
from popsim._simulation import planning
from popsim._simulation.choosing import AFFORDABLE_AGENTS, choose_engine
from popsim._simulation.columns import BUILT_IN, Columns
from popsim._simulation.events import PlannedEvent
from popsim._simulation.hookset import Hook, HookSet
from popsim._simulation.memory import PluginMemory
from popsim._simulation.setup import Setup
from popsim._states.catalog import Catalog, Named
from popsim._states.fields import Field
from popsim._states.space import Space
from popsim._states.views import State
from popsim._tables.fingerprint import fingerprint, settings
from popsim._tables.purity import WAY_OUT
from popsim._tables.rules import Rules
from popsim._tables.stage import Stage

_RUN_TIME_HOOKS = ("measure", "observe", "restart", "steer")


class Blueprint:
    def __init__(
        self, document: Document, prefers_agents: str | None = None, loader: CodeLoader | None = None
    ) -> None:
        """`prefers_agents` names who would like explicit agents, if `auto` can afford them."""
        self.document, self.scenario = document, schema.check(document)
        self.notes: list[str] = []
        self.needs_agents: list[str] = []
        self.prefers_agents = prefers_agents
        self.has_default = True
        engine = self.scenario.engine
        self.needs_counts = engine == "counts" or (engine == "auto" and self.scenario.n > AFFORDABLE_AGENTS)
        self.scheduled = planning.events_in_order(document, self.scenario, self.notes)
        self.loader = loader or CodeLoader(document)
        written: list[tuple[KeyPath, Any]] = [(("protocol",), self.scenario.protocol)]
        written += [(("plugins", index), entry) for index, entry in enumerate(self.scenario.plugins)]
        self.entries = [plugins.build(document, *each, self.scenario.n, self.loader) for each in written]
        self.hooks = HookSet(document, self.entries)
        self.setup = Setup(self)
        self._ask_all("setup", setup=self.setup)
        self.space = self._space()
        self.catalog = self._catalog()
        self.placed = self._placed()
        self.events = [self._event(index, event) for index, event in self.scheduled]
        self._ask_all("ready", setup=self.setup)
        for entry in self.entries:
            entry.settle_options()
        self.groups = [part for group in self.placed for part in self._divided(group, self.hooks["divide"])]
        self.columns = self._columns()
        self.rate: float | None = next(self.hooks.answers("rate"), None)
        self._prepare_rules()
        planning.check_size(self)
        self.engine, self.engine_reason = choose_engine(self)

    def _ask(self, name: str, **available: Any) -> Iterator[tuple[Hook, Any]]:
        """Call hooks that may refuse the scenario."""
        for hook in self.hooks[name]:
            with self.document.at(*hook.entry.path):
                try:
                    answer = hook.raw(**available)
                    answer = list(answer) if isinstance(answer, Iterator) else answer
                except (ValueError, PopsimError):
                    raise
                except Exception as error:
                    raise hook.failure(error) from error
            if answer is not None:
                yield hook, answer

    def _ask_all(self, name: str, **available: Any) -> None:
        list(self._ask(name, **available))

    def _space(self) -> Space:
        fields: list[Field] = []
        for hook, declared in self._ask("fields"):
            with self.document.at(*hook.entry.path):
                if not isinstance(declared, list | tuple) or not all(isinstance(f, Field) for f in declared):
                    raise ValueError(f"plugin {hook.entry.name}: popsim_fields must return a list of Field")
                fields += declared
                Space(fields)
        if not fields:
            raise self.document.error(("protocol",), f"{self.entries[0].name} gives agents no field")
        return Space(fields)

    def _catalog(self) -> Catalog:
        names: dict[Hashable, Mapping[str, Any]] = {}
        for _, named in self._ask("states"):
            names.update(named)
        if not self.hooks["states"] and len(self.space.physical) == 1:
            names = {value: {slot.name: value} for slot in self.space.physical for value in slot.values}
        with self.document.at("protocol"):
            catalog = Catalog(self.space, names, self._allows, self.is_source)
            if not catalog.allows(self.space.default):
                raise ValueError(
                    f"the default {self.space.state(self.space.default)!r} is not a possible state"
                )
        return catalog

    def _allows(self, state: State) -> bool:
        return all(self.hooks.answers("allows", state=state))

    def is_source(self, state: State) -> bool:
        return any(self.hooks.answers("is_source", state=state))

    def _named(self, path: KeyPath, counts: Mapping[Any, int]) -> dict[Named, int]:
        found: dict[Named, int] = {}
        for name, count in counts.items():
            with self.document.at(*path, name):
                named = self.catalog.find(name)
                if any(named[1:] == other[1:] for other in found):
                    raise ValueError(f"the state {named.name} is repeated")
                found[named] = count
        return found

    def _placed(self) -> list[Group]:
        counts, rest = self.scenario.initial
        default, left = self.space.default, self.scenario.n - sum(counts.values())
        named = self._named(("initial",), counts)
        groups: list[Group] = [
            Group(self.catalog.moved(default, each), count) for each, count in named.items()
        ]
        with self.document.at("initial", *([] if rest is None else ["rest"])):
            if fold(rest) == "random":
                self._check_random()
                return [*groups, Group(None, left)]
            if rest is not None:
                return [*groups, Group(self.catalog.moved(default, self.catalog.find(rest)), left)]
            if left and not self.has_default:
                raise ValueError(
                    f"the counts add up to {self.scenario.n - left:,} of n = {self.scenario.n:,}; this "
                    "protocol has no default state, so name one for the others, as in `rest: STATE`"
                    + " (a share is written 50% or n/2)"
                    * (left == self.scenario.n and bool(counts))
                )
        return [*groups, Group(default, left)]

    def _check_random(self) -> None:
        if self.catalog.bound is None:
            raise ValueError("random states need a list of all states, and this protocol has too many")
        if self.catalog.is_source.over(self.catalog.bound).all():
            raise ValueError("there is no state to draw: every state is a source")

    def _event(self, index: int, event: schema.Event) -> PlannedEvent:
        targets = self._named(("events", index, "set"), event.set or {})
        with self.document.at("events", index):
            if event.scramble:
                self._check_random()
            elif not self.has_default and self.setup.rest is None and sum(targets.values()) < self.scenario.n:
                raise ValueError("agents in surplus have nowhere to go; give `initial` a `rest: STATE`")
        return PlannedEvent(event.at, targets, self.document.located(("events", index), ""))

    def _divided(self, group: Group, hooks: list[Hook]) -> Iterator[Group]:
        code, count = group
        if code is None or not hooks or not count:
            yield group
            return
        changes = hooks[0](state=self.space.state(code)) or [{}]
        for index, change in enumerate(changes):
            with self.document.at(*hooks[0].entry.path):
                changed = self.space.changed(code, change)
                if not self.catalog.allows(changed):
                    raise ValueError(
                        f"popsim_divide makes {self.space.state(changed)!r}, not a possible state"
                    )
            yield from self._divided(
                Group(changed, (count + len(changes) - 1 - index) // len(changes)), hooks[1:]
            )

    def _columns(self) -> Columns:
        tests = {}
        for hook, declared in self._ask("columns"):
            for name, test in declared.items():
                if name in BUILT_IN:
                    raise self.document.error(hook.entry.path, f"the column name {name!r} is taken by popsim")
                tests[str(name)] = hook, test
        return Columns(self.space, tests)

    def _prepare_rules(self) -> None:
        transitions = self.hooks["transition"]
        self.live = [hook.entry for hook in transitions if not getattr(hook.entry.plugin, "pure", True)]
        active = [hook.entry for name in _RUN_TIME_HOOKS for hook in self.hooks[name]]
        self.memory = PluginMemory(self, [entry for entry in self.entries if entry in active + self.live])
        self._settings = [
            (hook.entry, settings(hook.entry.plugin, hook.function))
            for hook in transitions
            if hook.entry in active and hook.entry not in self.live
        ]
        self._rules: dict[tuple[Hashable, ...], Rules] = {}
        self.first_rules = self.current_rules()

    def _setting_values(self) -> tuple[Hashable, ...]:
        return tuple(fingerprint([getattr(e.plugin, name) for name in names]) for e, names in self._settings)

    def current_rules(self) -> Rules:
        """The rules for the attributes that the plugins have now."""
        key = self._setting_values()
        if key not in self._rules:
            stages = [self._stage(hook) for hook in self.hooks["transition"]]
            self._rules[key] = Rules(self.catalog, stages, self.needs_counts)
        return self._rules[key]

    def check_settings(self, rules: Rules) -> None:
        """Refuse a plugin that changed, outside `popsim_steer`, what its tabulated hook reads."""
        if self._settings and self._rules.get(now := self._setting_values()) is not rules:
            then = next(key for key, each in self._rules.items() if each is rules)
            entry, names = next(each for each, a, b in zip(self._settings, now, then, strict=True) if a != b)
            raise PluginError(
                f"plugin {entry.name} is impure: its transition reads {', '.join(names)}, and another of "
                f"its hooks changed that. Only popsim_steer may. {WAY_OUT}"
            )

    def _stage(self, hook: Hook) -> Stage:
        plugin, function = hook.entry.plugin, hook.function
        steered = any(other.entry is hook.entry for other in self.hooks["steer"])
        if steered and hook.entry not in self.live:
            # A copy keeps these rules true to this moment's attributes, for replays.
            plugin = copy.copy(plugin)
            vars(plugin).update(self.memory.copied(vars(plugin)))
            function = getattr(plugin, function.__name__)
        return Stage(self.space, hook.entry.name, plugin, function, hook.arguments, hook.identity)

    def new_engine(self, seed: int, stream: np.ndarray) -> Any:
        engine = ENGINES[self.engine].create(self.first_rules, seed, UniformScheduler(seed))
        engine.place(self.groups, stream)
        return engine

    def switch_to_agents(self, reason: str) -> None:
        self.needs_agents.append(reason)
        self.engine, self.engine_reason = choose_engine(self)

    def writers(self, mask: int) -> list[Any]:
        rules = self.first_rules
        if self.engine == "plain" and not rules.live:
            rules.probe(self.starting_codes)
        hooks = zip(self.hooks["transition"], rules.tables, strict=True)
        found = [hook.entry for hook, table in hooks if rules.live or table.written & mask]
        return [entry.plugin for entry in self.entries if entry in found]

    @property
    def starting_codes(self) -> np.ndarray:
        codes = [code for code, count in self.groups if code is not None and count]
        return np.array(codes or [self.space.default], np.uint32)

    def written_out(self, seed: int | None) -> dict[str, Any]:
        """The scenario with every default filled in, and its Python files named as their copies are."""
        scenario, (counts, rest) = self.scenario, self.scenario.initial

        def spelled(counts: Mapping[Any, int]) -> dict[Any, int]:
            return {self.catalog.find(name).name: count for name, count in counts.items()}

        protocol, *others = ({"use": entry.use, **entry.options} for entry in self.entries)
        events = [
            {"at": event.at, **({"set": spelled(event.set)} if event.set else {"scramble": True})}
            for _, event in self.scheduled
        ]
        unused = set() if isinstance(scenario.run.until, str) else {"max_time"}
        return {
            "version": schema.FORMAT_VERSION,
            "n": scenario.n,
            "seed": seed,
            "protocol": protocol,
            "initial": spelled(counts) | ({} if rest is None else {"rest": rest}),
            "plugins": others,
            "events": events,
            "run": {key: value for key, value in scenario.run if key not in unused and value is not None},
            "engine": self.engine,
        }
