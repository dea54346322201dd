"""A run, saved so that it can go on. docs/results.md describes the format."""

import itertools
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from popsim._config.modules import sha256
from popsim._engines.clock import Moment
from popsim._engines.population import Counts
from popsim._errors import ScenarioError
from popsim._inspection.life import Placed, Tracker
from popsim._results import archive
from popsim._results.codec import Codec, Unstorable
from popsim._simulation.listeners import Placement
from popsim._simulation.records import Record
from popsim._simulation.simulation import Simulation
from popsim._simulation.timeline import Progress
from popsim._tables.fingerprint import fingerprint

FORMAT_VERSION = 1
NAME = "checkpoint.npz"
SCENARIO = "scenario.yaml"
_RECORDS_AT_ONCE = 2048


@dataclass
class Job:
    """What a run was asked for besides its scenario, and the files that it must find unchanged."""

    plot: bool = True
    trace: list[int] = field(default_factory=list)
    checkpoint_every: float | None = 30.0
    files: dict[str, str] = field(default_factory=dict)  # in the folder
    originals: dict[str, str] = field(default_factory=dict)  # of the copies, relative to the folder
    modules: dict[str, str] = field(default_factory=dict)
    engine_reason: str = "as asked"
    seconds: float = 0.0
    finished: bool = False

    def note_files(self, simulation: Simulation, folder: Path, scenario: bytes) -> None:
        loader = simulation.blueprint.loader
        self.files = {name: sha256(source) for name, (_, source) in loader.files.items()} | {
            SCENARIO: sha256(scenario)
        }
        self.modules = loader.module_digests
        for name, (path, _) in loader.files.items():
            same_drive = path.drive == folder.resolve().drive
            self.originals[os.path.relpath(path, folder.resolve()) if same_drive else str(path)] = self.files[
                name
            ]

    def check_files(self, folder: Path, originals: bool) -> None:
        """Before any of them is run."""
        for name, digest in (self.files | (self.originals if originals else {})).items():
            path = Path(os.path.normpath(folder.resolve() / name))
            if not path.is_file() and name in self.files:
                raise ScenarioError(f"{path} is missing, and the run needs it")
            if path.is_file() and sha256(path.read_bytes()) != digest:
                copy = next(
                    (each for each in self.files if self.files[each] == digest and each != name), None
                )
                hint = f" (a copy is at {folder / copy})" if copy else ""
                raise ScenarioError(
                    f"{path} has changed since the run began. Put it back{hint}, or start a new run"
                )

    def check_modules(self, simulation: Simulation) -> None:
        for name, digest in simulation.blueprint.loader.module_digests.items():
            if self.modules.get(name, digest) != digest:
                raise ScenarioError(
                    f"the module {name} has changed since the run began. Put it back, or start a new run"
                )


def save(folder: Path, job: Job, simulation: Simulation, tracker: Tracker | None) -> None:
    header: dict[str, Any] = {"format_version": FORMAT_VERSION, "job": vars(job)}
    header["interactions"], arrays = simulation.moment.interactions, dict[str, np.ndarray]()
    try:
        header["state"] = _state(simulation, tracker, arrays) if simulation.moment.interactions else None
    except (Unstorable, RecursionError) as error:  # the seed still leads back here
        header["state"], header["unstorable"], arrays = None, str(error), {}
    archive.write(folder / NAME, header, arrays)


def _state(simulation: Simulation, tracker: Tracker | None, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    blueprint, records, codec = simulation.blueprint, simulation.tape.since(0), Codec(simulation, arrays)
    slot, memory = blueprint.space.open_slot, blueprint.memory
    codes, counts, sizes = _counts_of(records)
    arrays |= {
        "population": simulation.engine.save(),
        "record_interactions": np.array([record.moment.interactions for record in records], np.int64),
        "record_times": np.array([record.moment.time for record in records]),
        "record_sizes": sizes,
        "codes": codes,
        "counts": counts,
        **({"trace": tracker.rows} if tracker else {}),
    }
    changed = [
        {name: value for name, value in now.items() if name not in fresh or not _same(value, fresh[name])}
        for now, fresh in zip(memory.held(), memory.fresh, strict=True)
    ]
    return {
        "progress": simulation.progress._asdict(),
        "measures": [record.measures for record in records],
        "learned_values": codec.encode(slot.values) if slot else None,
        "plugins": {
            str(blueprint.entries.index(e)): codec.encode(c)
            for e, c in zip(memory.entries, changed, strict=True)
            if c
        },
        "placed": tracker.placed_agents if tracker else [],
    }


def _counts_of(records: list[Record]) -> list[np.ndarray]:
    """All their codes, all their counts, and how many each record has."""
    parts = []
    for start in range(0, len(records), _RECORDS_AT_ONCE):
        if start:
            archive.give_way()
        codes, counts = zip(*(each.counts for each in records[start : start + _RECORDS_AT_ONCE]), strict=True)
        parts.append((np.concatenate(codes), np.concatenate(counts), np.array(list(map(len, codes)))))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _same(value: Any, fresh: Any) -> bool:
    """Fingerprints pass over the objects of libraries, so they are trusted with plain values only."""
    plain = isinstance(value, bool | int | float | str | None)
    return type(value) is type(fresh) and (
        fingerprint(value) == fingerprint(fresh) if plain else value is fresh
    )


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        header, self._arrays = archive.read(self._path)
        if (version := header.get("format_version")) != FORMAT_VERSION:
            raise ScenarioError(
                f"{self._path}: this popsim reads version {FORMAT_VERSION}, not {version}; try a newer popsim"
            )
        self.job, self.interactions = Job(**header["job"]), header["interactions"]
        self._state, self.unstorable = header["state"], header.get("unstorable")

    def restore(self, simulation: Simulation, tracker: Tracker | None = None) -> None:
        """Take a simulation at its start to the saved moment, if there is one."""
        if self._state is None:
            return
        blueprint, state, codec = simulation.blueprint, self._state, Codec(simulation, self._arrays)
        try:
            if slot := blueprint.space.open_slot:
                values = codec.decode(state["learned_values"])
                if values[: len(slot.values)] != slot.values:
                    raise Unstorable("the protocol's states")
                for value in values:
                    slot.encode(value)
            plugins = {int(place): codec.decode(stored) for place, stored in state["plugins"].items()}
        except Unstorable as error:
            self.unstorable = str(error)
            return
        for place, values in plugins.items():
            for name, value in values.items():
                object.__setattr__(blueprint.entries[place].plugin, name, value)
        self._restore_records(simulation, state["measures"])
        moments = {name: Moment(*state["progress"][name]) for name in ("moment", "record_due")}
        simulation.progress = Progress(**state["progress"] | moments)
        simulation.engine.rules = blueprint.current_rules()
        simulation.engine.restore(self._arrays["population"], self.interactions)
        if tracker:
            tracker.rows = self._arrays["trace"]
            tracker.placed_agents = [
                Placed(Moment(*moment), agent, before, after, Placement(*placement))
                for moment, agent, before, after, placement in state["placed"]
            ]

    def _restore_records(self, simulation: Simulation, measures: list[dict[str, Any]]) -> None:
        arrays, tape = self._arrays, simulation.tape
        tape.length = 0
        tape.drop_future()
        spans = itertools.pairwise([0, *np.cumsum(arrays["record_sizes"]).tolist()])
        moments = map(Moment, arrays["record_interactions"].tolist(), arrays["record_times"].tolist())
        for moment, (start, end), measured in zip(moments, spans, measures, strict=True):
            counts = Counts(arrays["codes"][start:end], arrays["counts"][start:end])
            tape.add(Record(moment, simulation.blueprint.columns.values(counts), measured, counts))
