"""What an event does to a run, on any engine."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from popsim import _limits
from popsim._arrays import Flags, Ints, States, Stream
from popsim._blueprint.engine_choice import AFFORDABLE_AGENTS
from popsim._blueprint.option_changes import OptionChange
from popsim._blueprint.planned_events import NOWHERE_TO_GO, Call, PlannedEvent, arriving, too_few
from popsim._engines.kinds import ENGINES
from popsim._engines.population import Counts, Group, Move, Sample
from popsim._errors import EngineError, NoSingleAgents, PluginError, PopsimError, describe
from popsim._jit.variates import sample_of
from popsim._simulation.listeners import Placement
from popsim._simulation.run import Run
from popsim._states.catalog import Catalog, Named


def carry_out(run: Run, place: int, repeat: int, stream: Stream) -> None:
    """`repeat` says how often the event has come before."""
    event, everything = run.blueprint.events[place], run.blueprint.space.mask
    texts, placements = event.descriptions, run.placements
    if run.custody.lists_only_some:
        run.hand_over("agents")
    if event.removed or event.added:
        samples = _leaving(run, event)
        make_room(run, sum(each.agents for each in event.added), event.origin)
        for sample in samples:
            with run.placing(Placement("event", texts["remove"], everything, total=False)):
                run.engine.remove(sample, stream)
        if event.added:
            with run.placing(Placement("event", texts["add"], everything, total=False)):
                run.engine.add(arriving(event, repeat), stream)
        run.begin_an_era()
    if event.scrambled:
        with run.placing(Placement("event", texts["scramble"], everything, total=event.scrambled is True)):
            run.engine.scramble(stream, None if event.scrambled is True else _at_most(run, event.scrambled))
    if event.targets:
        with run.placing(Placement("event", texts["set"], next(iter(event.targets)).mask, total=False)):
            (_replace if run.blueprint.is_open else _rearrange)(run, event, stream)
    if event.options:
        _change_options(run, place)
    if run.placements != placements:
        run.announce_placement()
    if event.call:
        _call(run, event, event.call)


def make_room(run: Run, newcomers: int, origin: str = "") -> None:
    """`auto` hands a population over rather than let it outgrow single agents."""
    engine, n = run.engine, run.n + newcomers
    outgrows = engine.has_agents and run.choice.adapts and n > AFFORDABLE_AGENTS
    if outgrows and not ENGINES["counts"].obstacle(engine.rules):
        run.hand_over("counts")
        engine = run.engine
    size, limit = n, _limits.POPULATION
    if engine.has_agents:
        size, limit = engine.roster.issued + newcomers, _limits.EXPLICIT_AGENTS
        if shortage := _limits.memory_shortage(n * (2 * engine.states.itemsize + 8), f"{n:,} agents"):
            raise EngineError(origin + shortage)
    if newcomers and size > limit:
        raise EngineError(f"{origin}that makes {size:,} agents; the limit for this engine is {limit:,}")


def _leaving(run: Run, event: PlannedEvent) -> list[Sample]:
    """All is checked before anyone leaves."""
    if (left := run.n + event.growth) < 2 and not run.blueprint.keeps_time:
        raise EngineError(f"{event.origin}{too_few(left)} at time {run.moment.time:.10g}")
    samples, (codes, numbers), named_before = [], run.engine.counts(), list[Named]()
    for named, count in event.removed.items():
        test = _first_named(named, tuple(named_before))
        if (present := int(numbers @ test(codes))) < count:
            raise EngineError(
                f"{event.origin}it removes {count:,} agents{f' in {named.name}' if named else ''} at time "
                f"{run.moment.time:.10g}, but there are only {present:,}"
            )
        samples.append(Sample(test, count))
        named_before += [named] if named else []
    return samples


def _first_named(named: Named | None, earlier: Sequence[Named]) -> Callable[[States], Flags]:
    """Where two names fit an agent, the first counts."""

    def fits(codes: States, name: Named) -> Flags:
        return codes & np.uint32(name.mask) == name.value

    def test(codes: States) -> Flags:
        passes = fits(codes, named) if named else np.ones(len(codes), bool)
        return np.logical_and.reduce([passes, *(~fits(codes, each) for each in earlier)])

    return test


def _at_most(run: Run, wanted: int) -> int:
    codes, numbers = run.engine.counts()
    return min(wanted, int(numbers @ ~run.blueprint.catalog.is_source.over(codes)))


def _options_after(run: Run, events: Sequence[int]) -> list[OptionChange]:
    return [change for place in events for change in run.blueprint.events[place].options]


@contextmanager
def options_at(run: Run, time: float) -> Iterator[None]:
    variants, now = run.blueprint.variants, run.progress.retuned_by
    then = list(
        dict.fromkeys(done.event for done in reversed(run.progress.done) if done.moment.time <= time)
    )[::-1]
    values = (
        variants.changes(_options_after(run, now), _options_after(run, then), run.plugins) if variants else {}
    )
    with run.plugins.holding(values):
        yield


def _change_options(run: Run, place: int) -> None:
    variants, before = run.blueprint.variants, run.progress.retuned_by
    assert variants is not None
    after = (*(each for each in before if each != place), place)
    run.tuning.note_what_was_read()
    values = variants.changes(_options_after(run, before), _options_after(run, after), run.plugins)
    run.plugins.touched.update(plugin for plugin, _ in values)
    run.plugins.put(values)
    run.progress.retuned_by = after
    run.follow_settings()


def _call(run: Run, event: PlannedEvent, call: Call) -> None:
    try:
        with run.in_hook():
            call.function(run.model)
            run.follow_settings()
    except NoSingleAgents as error:
        raise EngineError(f"{event.origin}{call.name} asks for single agents: {error}") from None
    except PopsimError:
        raise
    except Exception as error:
        raise PluginError(f"{event.origin}{call.name} failed: {describe(error)}") from error


def _replace(run: Run, event: PlannedEvent, stream: Stream) -> None:
    """In an open network, `set` makes and removes molecules."""
    catalog, (codes, numbers) = run.blueprint.catalog, run.engine.counts()
    for named, count in event.targets.items():
        test = _first_named(named, ())
        run.engine.remove(Sample(test, int(numbers @ test(codes))), stream)
        run.engine.add([Group(catalog.moved(catalog.space.default, named), count)], stream)


def _rearrange(run: Run, event: PlannedEvent, stream: Stream) -> None:
    """Unless n changes, the scenario was checked for what this refuses."""
    if (total := sum(event.targets.values())) > run.n:
        raise EngineError(f"{event.origin}the counts add up to {total:,}, but by now n = {run.n:,}")
    if total < run.n and not run.blueprint.has_rest:
        raise EngineError(event.origin + NOWHERE_TO_GO)
    run.engine.move(_moves(event, run.blueprint.catalog, run.engine.counts(), stream), stream)


def _moves(event: PlannedEvent, catalog: Catalog, counts: Counts, stream: Stream) -> list[Move]:
    order = catalog.space.canonical_order(counts.codes)
    codes, numbers = counts.codes[order], counts.numbers[order]
    unnamed = np.ones(len(codes), bool)
    surplus, short = np.zeros_like(numbers), {}
    for named, wanted in event.targets.items():
        inside = (codes & np.uint32(named.mask) == named.value) & unnamed
        unnamed &= ~inside
        excess = int(numbers[inside].sum()) - wanted
        surplus += sample_of(numbers * inside, max(excess, 0), stream)
        short[named] = max(-excess, 0)
    others = numbers * (unnamed & ~catalog.is_source.over(codes))
    missing = sum(short.values()) - int(surplus.sum())
    if missing > others.sum():
        raise EngineError(
            f"{event.origin}it needs {missing:,} more agents, but only {others.sum():,} are "
            "neither sources nor in a state that it names"
        )
    moves = []

    def take(pool: Ints, count: int, to: Named) -> None:
        taken = sample_of(pool, count, stream)
        pool -= taken
        for index in taken.nonzero()[0]:
            code = int(codes[index])
            moves.append(Move(code, catalog.moved(code, to), int(taken[index])))

    for named, count in short.items():
        from_surplus = min(count, int(surplus.sum()))
        take(surplus, from_surplus, named)
        take(others, count - from_surplus, named)
    fixed = next(iter(event.targets)).mask
    default = Named("default", fixed, catalog.space.default & fixed)
    for named in event.targets if surplus.any() else ():
        if named[1:] == default[1:]:
            raise EngineError(
                f"{event.origin}{surplus.sum():,} agents in surplus would go to {named.name}, whose "
                "count it fixes; name a state for them"
            )
    take(surplus, int(surplus.sum()), default)
    return moves
