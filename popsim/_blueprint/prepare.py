"""The steps from a document to a blueprint, in their order."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from popsim._blueprint import chemistry, diagnostics, initial_population, planning, states
from popsim._blueprint.amounts import Amounts
from popsim._blueprint.answer import Answer
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.columns import columns_of
from popsim._blueprint.engine_choice import (
    Workload,
    as_a_trial,
    check_for_solver,
    choose_engine,
    needs_counts,
)
from popsim._blueprint.event_checks import check_events, events_in_the_run
from popsim._blueprint.misplaced_keys import refuse_misplaced_keys
from popsim._blueprint.scheduling import (
    PATH,
    Scheduling,
    nodes_of,
    until_the_last_contact,
    with_n_from_scheduler,
)
from popsim._blueprint.second_setup import set_up_again
from popsim._config import schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document
from popsim._config.plugin_entries import build_all
from popsim._events.actions.base import ActionContext
from popsim._events.event import PlannedEvent
from popsim._events.given_objects import as_before_any_event, has_changed_since_its_use
from popsim._events.option_changes import OptionVariants
from popsim._formats.network_files import with_its_network
from popsim._global_generators import GlobalGenerators
from popsim._hooks.dividing import divided
from popsim._hooks.hookset import register
from popsim._hooks.plugin_set import PluginSet, holds_a_generator
from popsim._hooks.settings import FixedSettings
from popsim._hooks.setup import SetupState
from popsim._hooks.table_cache import TableCache
from popsim._jit.random_bits import SET_UP, stream_key
from popsim._reflection.copying import twins_of


def prepare(
    document: Document,
    default_seed: int = 0,
    agents_preferred_by: str | None = None,
    loader: CodeLoader | None = None,
    is_run: bool = True,
) -> Blueprint:
    """Check a scenario, set up its plugins, and make the tables that its runs will share.

    `agents_preferred_by` names who would like explicit agents, if `auto` can afford them. Without `is_run`,
    the blueprint is for a solver, which needs all states listed, and no engine.
    """
    steps = _Preparation(document, loader, is_run)
    steps.check_the_keys(default_seed)
    steps.build_the_plugins()
    with steps.seeded_global_generators():
        steps.ask_for_the_states()
        steps.place_the_agents()
        steps.plan_the_events()
        steps.define_the_columns()
        steps.ask_how_time_passes()
    steps.fit_the_scheduler()
    steps.describe_the_work()
    steps.freeze_the_plugins()
    steps.tabulate_and_choose_an_engine(agents_preferred_by)
    blueprint = steps.blueprint()
    check_events(steps.document, blueprint)
    return steps.with_later_warnings(blueprint)


class _Preparation:
    """Each method is a step of `prepare`. It reads what earlier steps have set, and sets more."""

    def __init__(self, document: Document, loader: CodeLoader | None, is_run: bool) -> None:
        self.document = document if document.get("sweep") is None else as_a_trial(document)
        self.loader = loader or CodeLoader(self.document)
        self.is_run = is_run

    def check_the_keys(self, default_seed: int) -> None:
        """Read any file of reactions, find n, and give every key its type."""
        refuse_misplaced_keys(self.document, self.loader)
        self.document = with_its_network(self.document, self.loader)
        amounts = Amounts(self.document, self.loader)
        sized, self.early_scheduler = with_n_from_scheduler(amounts.counted(), self.loader)
        self.rounded_amounts = amounts.warnings
        scenario = schema.check(sized, fewest_agents=0 if amounts.is_network else 2)
        self.written_events, self.left_out_events = events_in_the_run(self.document, scenario)
        with self.document.at("run", "until"):
            self.scenario = scenario.with_run(until=scenario.run.until.loaded(self.loader))
        self.seed = default_seed if scenario.seed is None else scenario.seed

    def build_the_plugins(self) -> None:
        """Make the plugin objects, and register their hooks."""
        self.entries = build_all(self.document, self.scenario, self.loader, self.early_scheduler)
        self._mind_earlier_runs()
        self.hooks = register(self.document, self.entries)
        last = self.entries[-1]
        if last.path == PATH and len(self.entries) - 1 not in self.hooks.plugins_with("schedule"):
            raise self.document.error(PATH, f"{last.name} is not a scheduler: it has no hook popsim_schedule")
        # A set-up changes the objects that the user has given, so copies are kept for any later set-up.
        given = [entry.plugin for entry in self.entries if entry.arguments is None]
        self.document_as_given = self.document.detached(twins_of(given))
        self.spare_plugins = twins_of(given)
        self.setup_state = SetupState(
            self.scenario,
            [event for _, event in self.written_events],
            [entry.name for entry in self.entries],
            needs_counts=not self.is_run or needs_counts(self.scenario),
        )
        self.plugins = PluginSet([entry.plugin for entry in self.entries], self.hooks, self.setup_state)
        self.fixed_settings = FixedSettings(self.plugins)
        self.has_impure_plugin = not all(map(self.plugins.is_pure, range(len(self.entries))))

    def _mind_earlier_runs(self) -> None:
        """Take a copy of a plugin object whose options an event has changed, and warn of other changes."""
        for index, entry in enumerate(self.entries):
            plugin = as_before_any_event(entry.plugin)
            if plugin is entry.plugin and has_changed_since_its_use(plugin):
                message = (
                    "this object has changed since an earlier model began with it, and this run starts from "
                    "what it holds now. For the same start, give each run a new object, or give the class"
                )
                warnings = (*self.document.warnings, self.document.located(entry.path, message))
                self.document = replace(self.document, warnings=warnings)
            elif plugin is not entry.plugin:
                self.entries[index] = replace(entry, plugin=plugin, use=plugin)
                message = (
                    "an event of an earlier run has changed this object's options, so popsim uses a copy "
                    "with those from before. Find it with model.setup.plugin, or give each run a new object"
                )
                warnings = (*self.document.warnings, self.document.located(entry.path, message))
                self.document = replace(self.document.detached({id(entry.plugin): plugin}), warnings=warnings)

    @contextmanager
    def seeded_global_generators(self) -> Iterator[None]:
        """Inside, a plugin with `pure = False` that draws from `random` gets numbers that the seed fixes."""
        self.setup_has_drawn = False
        if not self.has_impure_plugin:
            yield
            return
        generators = GlobalGenerators(stream_key(self.seed, SET_UP))
        unused = generators.save()
        with generators:
            yield
        self.setup_has_drawn = generators.save() != unused

    def ask_for_the_states(self) -> None:
        """Call `popsim_setup`, and then the hooks that say which fields and states there are."""
        self.hooks.consult(self.document, "setup", setup=self.plugins.setup)
        self.catalog = states.catalog_of(self.document, self.plugins, self.fixed_settings)
        states.refuse_mistaken_overrides(self.document, self.catalog)

    def place_the_agents(self) -> None:
        """Count the agents in each starting state, ask who meets whom, and call `popsim_ready`."""
        document = self.document
        state = self.setup_state
        placed = initial_population.initial_groups(document, self.scenario, self.catalog, state.has_default)
        self.scheduling = Scheduling(document, self.scenario.n, self.plugins, self.fixed_settings, self.seed)
        state.tell_states(self.catalog, placed)
        state.is_uniform = self.scheduling.name is None
        self.hooks.consult(document, "ready", setup=self.plugins.setup)
        self.groups = divided(document, self.catalog, placed, self.hooks["divide"])

    def plan_the_events(self) -> None:
        """Check each event's actions against the states and the plugins."""
        self.is_open = chemistry.is_open(self.document, self.plugins)
        context = ActionContext(
            self.document,
            self.scenario,
            self.catalog,
            self.entries,
            self.hooks,
            self.loader,
            has_rest=self.setup_state.has_default or self.plugins.setup.rest is not None,
            is_open=self.is_open,
        )
        self.events = tuple(
            PlannedEvent.checked(event, position, context) for position, event in self.written_events
        )
        self.calls_functions = any(event.calls_users_code for event in self.events)

    def define_the_columns(self) -> None:
        """Collect the plugins' columns, and read the scenario's `outputs`, `columns` and `answer`."""
        self.columns = columns_of(
            self.document, self.scenario, self.catalog, self.hooks, self.fixed_settings, self.is_open
        )
        self.answer = Answer(self.document, self.scenario, self.columns, self.catalog)

    def ask_how_time_passes(self) -> None:
        """Ask for a rate of interactions, which makes time continuous, and for the protocol's reactions."""
        self.rate = planning.rate_of(self.document, self.hooks, self.scheduling.first)
        self.chemistry = chemistry.chemistry_of(self.document, self.plugins, self.catalog, self.rate)

    def fit_the_scheduler(self) -> None:
        """Say which nodes start in which states, and end the run with the last recorded contact."""
        schedule = self.scheduling.first
        self.arrangement = initial_population.arrangement_of(
            self.document,
            self.scenario,
            self.catalog,
            nodes_of(schedule),
            is_uniform=self.scheduling.name is None,
        )
        self.scenario = until_the_last_contact(self.document, self.scenario, schedule)

    def describe_the_work(self) -> None:
        """Find out what an engine must be able to do, and refuse a run that is too large."""
        transitions = self.hooks["transition"]
        impure_plugin_names = [
            hook.plugin_name for hook in transitions if not self.plugins.is_pure(hook.plugin_index)
        ]
        agent_requirements = (
            *self._who_needs_agents(),
            *(f"plugin {name}, with pure = False," for name in impure_plugin_names),
        )
        # The reason why the protocol's reactions cannot be run as meetings of pairs, if there is one.
        why_not_pairwise: str | None = chemistry.OPEN
        if not self.is_open:
            could_leap = not (self.chemistry.obstacle or agent_requirements)
            why_not_pairwise = chemistry.why_pairs_cannot_play(
                self.scenario, self.events, self.rate, could_leap
            )
        if why_not_pairwise:
            self.rate = None
            self.chemistry = self.chemistry._replace(pace=None)
            self.setup_state.keeps_time = True
        impure_plugin_name = next(iter(impure_plugin_names), None)
        self.workload = Workload(
            self.scenario,
            tuple(self.groups),
            self.rate,
            why_not_pairwise,
            agent_requirements,
            impure_plugin_name,
        )
        planning.check_size(self.document, self.workload, self.catalog.size)

    def _who_needs_agents(self) -> Iterator[str]:
        """What rules out an engine without agents. Each phrase completes "... needs explicit agents"."""
        if self.scheduling.name:
            yield f"the scheduler {self.scheduling.name}, whose pairs are not uniform,"
        if self.arrangement and self.arrangement.pinned:
            yield "`placement`"
        yield from self.setup_state.agent_requirements
        for hook in self.hooks["observe"]:
            yield f"the observer {hook.plugin_name}"

    def freeze_the_plugins(self) -> None:
        """Note the attributes with which every run starts, and how an event's `options` would change them."""
        # Hooks are looked up once, so one that is replaced or turned off later would go on being called.
        for hook in self.hooks.all():
            self.fixed_settings.reads[hook.plugin_index] |= {"pure", hook.attribute}
        self.fixed_settings.note_reads()
        self.attributes_after_setup = self.plugins.copied()
        self.settled_entries = tuple(entry.with_settled_options() for entry in self.entries)
        self.variants = None
        if any(event.option_changes for event in self.events):
            entries_before_setup = [
                replace(entry, plugin=self.spare_plugins.get(id(entry.plugin), entry.plugin))
                for entry in self.settled_entries
            ]
            set_up = partial(set_up_again, self.document, self.setup_state, self.plugins, self.seed)
            self.variants = OptionVariants(
                self.document, entries_before_setup, self.plugins, set_up, self.fixed_settings
            )

    def tabulate_and_choose_an_engine(self, agents_preferred_by: str | None) -> None:
        """Make the rules for the plugins as they were set up, and choose the engine that runs begin with."""
        self.table_cache = TableCache(
            self.catalog, self.plugins, self.fixed_settings, self.setup_state.needs_counts, self.chemistry
        )
        rules = self.table_cache.first.rules
        if self.calls_functions:
            agents_preferred_by = agents_preferred_by or "an event's function"
        if self.is_run:
            self.engine = choose_engine(self.document, self.workload, rules, agents_preferred_by)
        else:
            self.engine = check_for_solver(self.document, self.workload, rules)
        starting = self.workload.starting_codes(self.catalog.space)
        self.setup_state.tell_writers(partial(self.table_cache.writers, starting=starting))

    def blueprint(self) -> Blueprint:
        """The results of all steps, put together."""
        has_generator_object = any(
            holds_a_generator(values, self.plugins) for values in self.attributes_after_setup
        )
        return Blueprint(
            document=self.document_as_given,
            scenario=self.scenario,
            warnings=tuple(dict.fromkeys(self._warnings())),
            seed=self.seed,
            is_single_use=self.setup_has_drawn or has_generator_object,
            loader=self.loader,
            entries=self.settled_entries,
            plugins=self.plugins,
            attributes_after_setup=self.attributes_after_setup,
            has_impure_plugin=self.has_impure_plugin,
            changed_by_hooks=self._changed_by_hooks(),
            catalog=self.catalog,
            has_default=self.setup_state.has_default,
            is_open=self.is_open,
            scheduling=self.scheduling,
            arrangement=self.arrangement,
            events=self.events,
            variants=self.variants,
            columns=self.columns,
            answer=self.answer,
            table_cache=self.table_cache,
            workload=self.workload,
            engine=self.engine,
        )

    def with_later_warnings(self, blueprint: Blueprint) -> Blueprint:
        """The blueprint with the warnings that plugins have given about the events' options."""
        if self.variants is None:
            return blueprint
        return replace(blueprint, warnings=tuple(dict.fromkeys(self._warnings())))

    def _warnings(self) -> Iterator[str]:
        """The warnings of all steps, in the order in which the user sees them."""
        document = self.document
        yield from document.warnings
        yield from self.loader.warnings
        yield from diagnostics.about_a_saved_scenario(document)
        yield from self.rounded_amounts
        yield from diagnostics.about_rounding(document, self.scenario)
        yield from self.columns.formulas.warnings
        yield from self.answer.warnings
        scope = self.columns.scope(
            (), self.workload.why_not_pairwise is not None, self.workload.is_continuous
        )
        yield from diagnostics.about_conditions(self.scenario, scope)
        yield from self.left_out_events
        paths = {id(entry.plugin): entry.path for entry in self.entries}
        for plugin, option, text in self.setup_state.warnings:
            yield document.located((*paths.get(id(plugin), ()), *option), text)
        yield from self.scheduling.warnings(self.scenario)

    def _changed_by_hooks(self) -> frozenset[int]:
        """The indexes of the plugins whose attributes may change while a run goes forward.

        Code that may act on the run may change any plugin. A hook that only looks can keep notes in its own
        plugin.
        """
        others_act = self.has_impure_plugin or self.calls_functions or self.scheduling.is_adaptive
        if others_act or self.hooks.plugins_with("steer", "restart"):
            return frozenset(range(len(self.entries)))
        return frozenset(self.hooks.plugins_with("measure", "observe"))
