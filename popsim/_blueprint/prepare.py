"""The steps from a document to a blueprint, in their order."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from popsim._blueprint import chemistry, diagnostics, initial_population, planned_events, planning, states
from popsim._blueprint.amounts import Amounts
from popsim._blueprint.answer import Answer
from popsim._blueprint.blueprint import Blueprint, UntilFunction
from popsim._blueprint.columns import columns_of
from popsim._blueprint.engine_choice import Workload, as_a_trial, choose_engine, needs_counts, no_engine
from popsim._blueprint.misplaced_keys import refuse_misplaced_keys
from popsim._blueprint.option_changes import OptionChange, OptionVariants, set_up_again
from popsim._blueprint.scheduling import PATH, Scheduling, nodes_of, until_the_last_contact, with_its_size
from popsim._config import schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document
from popsim._config.keys import is_reference
from popsim._config.plugin_entries import Entry, build_all
from popsim._formats.network_files import with_its_network
from popsim._global_generators import GlobalGenerators
from popsim._hooks.hookset import HookSet, register
from popsim._hooks.plugin_set import PluginSet, holds_a_generator
from popsim._hooks.settings import FixedSettings
from popsim._hooks.setup import SetupState
from popsim._hooks.table_cache import TableCache
from popsim._jit.random_bits import SET_UP, stream_key
from popsim._reflection.copying import twins_of


def prepare(
    document: Document,
    default_seed: int = 0,
    prefers_agents: str | None = None,
    loader: CodeLoader | None = None,
    is_run: bool = True,
) -> Blueprint:
    """`prefers_agents` names who would like explicit agents, if `auto` can afford them.

    Unless it `is_run`, it is for an analysis, which needs all states listed, and no engine.
    """
    document = document if document.get("sweep") is None else as_a_trial(document)
    loader = loader or CodeLoader(document)
    refuse_misplaced_keys(document, loader)
    document = with_its_network(document, loader)
    amounts = Amounts(document, loader)
    sized, scheduler = with_its_size(amounts.counted(), loader)
    scenario = schema.check(sized, fewest_agents=0 if amounts.is_network else 2)
    seed = default_seed if scenario.seed is None else scenario.seed
    scheduled, notes = planned_events.in_order(document, scenario)
    until = _until_function(document, scenario, loader)
    entries = build_all(document, scenario, loader, scheduler)
    hooks = _registered(document, entries)
    # A set-up changes the objects that the user gave, and the document may be prepared again.
    given = [entry.plugin for entry in entries if entry.arguments is None]
    as_given, spares = document.detached(twins_of(given)), twins_of(given)
    setup_state = SetupState(
        scenario,
        [event for _, event in scheduled],
        [entry.name for entry in entries],
        not is_run or needs_counts(scenario),
    )
    plugins = PluginSet([entry.plugin for entry in entries], hooks, setup_state)
    fixed = FixedSettings(plugins)

    impure = {place for place in range(len(entries)) if not plugins.is_pure(place)}
    generators = GlobalGenerators(stream_key(seed, SET_UP)) if impure else None
    unused = generators and generators.save()
    with generators or nullcontext():
        hooks.consult(document, "setup", setup=plugins.setup)
        catalog = states.catalog_of(document, plugins, fixed)
        placed = initial_population.initial_groups(document, scenario, catalog, setup_state.has_default)
        scheduling = Scheduling(document, scenario.n, plugins, fixed, seed)
        setup_state.tell_states(catalog, placed)
        setup_state.is_uniform = scheduling.name is None
        hooks.consult(document, "ready", setup=plugins.setup)
        groups = initial_population.divided(document, catalog, placed, hooks["divide"])
        has_rest = setup_state.has_default or plugins.setup.rest is not None
        is_open = chemistry.is_open(document, plugins)
        planner = planned_events.Planner(document, scenario, catalog, entries, loader, has_rest, is_open)
        planned = [planner.planned(*each, hooks["divide"]) for each in scheduled]
        columns = columns_of(document, scenario, catalog, hooks, fixed, is_open)
        answer = Answer(document, scenario.answer, columns, catalog) if scenario.answer else None
        rate = planning.rate_of(document, hooks, scheduling.first)
        reactions = chemistry.chemistry_of(document, plugins, catalog, rate)

    has_drawn = generators is not None and generators.save() != unused
    _fix_the_hooks(hooks, fixed)
    nodes = nodes_of(scheduling.first)
    arrangement = initial_population.arrangement_of(
        document, scenario, catalog, nodes, scheduling.name is None
    )
    scenario = until_the_last_contact(document, scenario, scheduling.first)
    needs_agents = _who_needs_agents(setup_state, plugins, scheduling, arrangement)
    could_leap = not (reactions.obstacle or needs_agents[0])
    unpaired = (
        chemistry.OPEN if is_open else chemistry.why_pairs_cannot_play(scenario, planned, rate, could_leap)
    )
    if unpaired:
        rate, reactions, setup_state.keeps_time = None, reactions._replace(pace=None), True
    workload = Workload(scenario, tuple(groups), rate, unpaired, *needs_agents)
    planning.check_size(document, workload, catalog.size)
    fresh = plugins.copied()
    settled = tuple(entry.with_settled_options() for entry in entries)
    variants = None
    if any(event.options for event in planned):
        unset = [replace(entry, plugin=spares.get(id(entry.plugin), entry.plugin)) for entry in settled]
        variants = OptionVariants(
            document, unset, plugins, partial(set_up_again, document, setup_state, plugins, seed), fixed
        )
    table_cache = TableCache(catalog, plugins, fixed, setup_state.needs_counts, reactions)
    has_calls = any(event.call for event in planned)
    prefers_agents = prefers_agents or ("an event's function" if has_calls else None)
    engine = (
        choose_engine(document, workload, table_cache.first.rules, prefers_agents)
        if is_run
        else no_engine(document, workload, table_cache.first.rules)
    )
    setup_state.tell_writers(partial(table_cache.writers, starting=workload.starting_codes(catalog.space)))
    conditions = [scenario.run.until, *(event.written.when for event in planned)]
    blueprint = Blueprint(
        document=as_given,
        scenario=scenario,
        notes=(
            *document.notes,
            *loader.warnings,
            *diagnostics.about_a_saved_scenario(document),
            *diagnostics.about_rounding(document, scenario),
            *(
                note
                for each in conditions
                for note in diagnostics.about_a_condition(each, columns.names, workload.is_continuous)
            ),
            *notes,
            *_of_plugins(document, entries, setup_state),
            *scheduling.doubts(scenario),
        ),
        until_function=until,
        seed=seed,
        is_single_use=has_drawn or any(holds_a_generator(values, plugins) for values in fresh),
        loader=loader,
        entries=settled,
        plugins=plugins,
        fresh=fresh,
        has_impure_plugin=bool(impure),
        changed_by_hooks=_changed_by_hooks(plugins, bool(impure) or has_calls or scheduling.is_adaptive),
        catalog=catalog,
        has_default=setup_state.has_default,
        has_rest=has_rest,
        is_open=is_open,
        scheduling=scheduling,
        arrangement=arrangement,
        events=tuple(planned),
        variants=variants,
        columns=columns,
        answer=answer,
        table_cache=table_cache,
        workload=workload,
        engine=engine,
    )
    _check_events(document, blueprint)
    return blueprint


def _registered(document: Document, entries: list[Entry]) -> HookSet:
    hooks = register(document, entries)
    if entries[-1].path == PATH and len(entries) - 1 not in hooks.places("schedule"):
        raise document.error(PATH, f"{entries[-1].name} is not a scheduler: it has no hook popsim_schedule")
    return hooks


def _check_events(document: Document, blueprint: Blueprint) -> None:
    """What can be known of them only once all else is."""
    changes: list[OptionChange] = []
    for event in blueprint.events:
        for key, is_used in (("add", event.added), ("remove", event.removed)):
            if is_used and (reason := blueprint.why_n_is_fixed(key == "add")):
                raise document.error(("events", event.place, key), reason)
        for change in (each for each in event.options if each.place == blueprint.scheduling.fixed_place):
            message = "the scheduler's pairs are worked out before the run, and are fixed"
            raise document.error(("events", event.place, "options", change.key), message)
        if event.options and blueprint.variants:
            blueprint.variants.changes(changes, changes := [*changes, *event.options], blueprint.plugins)
    is_foreseen = not (blueprint.has_run_time_hooks or blueprint.keeps_time)
    planned_events.check_course(document, blueprint.scenario, blueprint.events, is_foreseen)


def _until_function(
    document: Document, scenario: schema.Scenario, loader: CodeLoader
) -> UntilFunction | None:
    until = scenario.run.until
    if not (isinstance(until, str) and is_reference(until)):
        return until if callable(until) else None
    with document.at("run", "until"):
        if not callable(function := loader.load(until)):
            raise ValueError(f"expected a function of the model, and {until} is none")
    return function


def _of_plugins(document: Document, entries: list[Entry], setup_state: SetupState) -> list[str]:
    """The plugins' warnings, each with its line."""
    paths = {id(entry.plugin): entry.path for entry in entries}
    return [
        document.located((*paths.get(id(plugin), ()), *option), text)
        for plugin, option, text in setup_state.warnings
    ]


def _fix_the_hooks(hooks: HookSet, fixed: FixedSettings) -> None:
    """Hooks are looked up once, so one that is replaced or turned off later would go on being called."""
    for hook in hooks.all():
        fixed.reads[hook.place] |= {"pure", hook.attribute}
    fixed.note_reads()


def _changed_by_hooks(plugins: PluginSet, others_act: bool) -> frozenset[int]:
    """Hooks that may act on the run may change any plugin. Those that only look keep notes in their own."""
    if others_act or plugins.hooks.places("steer", "restart"):
        return frozenset(range(len(plugins.objects)))
    return frozenset(plugins.hooks.places("measure", "observe"))


def _who_needs_agents(
    setup_state: SetupState,
    plugins: PluginSet,
    scheduling: Scheduling,
    arrangement: initial_population.Arrangement | None,
) -> tuple[tuple[str, ...], str | None]:
    """All who do, and the first plugin whose transition must be called at each interaction."""
    live = [hook.plugin_name for hook in plugins.hooks["transition"] if not plugins.is_pure(hook.place)]
    needs = (
        *([f"the scheduler {scheduling.name}, whose pairs are not uniform,"] if scheduling.name else []),
        *(["`placement`"] if arrangement and arrangement.pinned else []),
        *setup_state.needs_agents,
        *(f"the observer {hook.plugin_name}" for hook in plugins.hooks["observe"]),
        *(f"plugin {name}, with pure = False," for name in live),
    )
    return needs, next(iter(live), None)
