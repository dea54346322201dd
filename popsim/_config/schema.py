"""The keys of a scenario, as pydantic models.

A model's docstring would become a part of the published JSON Schema, so most models have a comment instead.
"""

from collections.abc import Callable
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from popsim import _limits
from popsim._config import keys
from popsim._config.document import Document, KeyPath
from popsim._config.stop import AtCondition, AtTime, Stop, read_condition, read_stop
from popsim._config.values import boolean, choice, known_keys
from popsim._errors import OptionError

FORMAT_VERSION = keys.FORMAT_VERSION
AUTOMATIC = ("auto", "fastest")  # the values of `engine` that leave the choice to popsim
ENGINES = (*AUTOMATIC, "agents", "counts", "leaps", "plain")
NUMBER = {"type": ["number", "string"]}  # the JSON Schema of a number, which may be written as a formula
_COUNTS = {"type": "object", "additionalProperties": NUMBER}


class _JsonType(WithJsonSchema):
    """The JSON Schema of a key's value.

    It hands out copies, as older releases of pydantic write a key's default into the dict, which keys share.
    """

    def __get_pydantic_json_schema__(self, *arguments: Any) -> dict[str, Any]:
        return dict(super().__get_pydantic_json_schema__(*arguments))


def _read_by(convert: Callable[[Any, Any], Any]) -> PlainValidator:
    """A validator that calls `convert` with the written value and n, which is pydantic's context."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        return convert(value, info.context)

    return PlainValidator(validate)


Flag = Annotated[bool, _read_by(lambda value, _: boolean(value)), _JsonType({"type": "boolean"})]
Name = Annotated[
    str | None,
    _read_by(lambda value, _: None if value is None else str(value)),
    _JsonType({"type": "string"}),
]
Time = Annotated[float, _read_by(keys.as_time), _JsonType(NUMBER)]
Period = Annotated[float, _read_by(keys.as_period), _JsonType(NUMBER)]
Seed = Annotated[int | None, _read_by(keys.as_seed), _JsonType({"type": ["number", "string", "null"]})]


# A mapping of a scenario, whose keys may be written in any case.
class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, value: Any) -> Any:
        entries = known_keys({} if value is None else value, cls.model_fields)
        for name in ("plugins", "events"):  # a single entry, or an empty value, stands for a list
            if name in entries and not isinstance(entries[name], list | tuple):
                entries[name] = [] if entries[name] is None else [entries[name]]
        return entries


_SOME_AGENTS = _JsonType({"anyOf": [NUMBER, _COUNTS]})
_TIMING = ("at", "every", "until", "when", "once")  # every other key of an event is an action


# One entry of `events`, as it is written. `_events/event.py` checks it against the protocol.
class Event(_Section):
    at: Annotated[float | None, _read_by(keys.as_time), _JsonType(NUMBER)] = Field(
        None, description="Its time. A record at this time is taken before the event."
    )
    every: Annotated[float | None, _read_by(keys.as_period), _JsonType(NUMBER)] = Field(
        None, description="The time between its repeats. Without `at`, it first comes after this long."
    )
    until: Annotated[float | None, _read_by(keys.as_time), _JsonType(NUMBER)] = Field(
        None, description="The latest time for a repeat."
    )
    when: Annotated[AtCondition | None, _read_by(read_condition), _JsonType({"type": "string"})] = Field(
        None, description="A condition on the columns. The event comes each time that it becomes true."
    )
    once: Flag = Field(False, description="With `when`: only the first time.")
    remove: Annotated[int | dict[Any, int] | None, _read_by(keys.as_some_agents), _SOME_AGENTS] = Field(
        None, description="So many random agents leave, in all or by state."
    )
    add: Annotated[int | dict[Any, int] | None, _read_by(keys.as_some_agents), _SOME_AGENTS] = Field(
        None, description="So many agents join, by state, or in the state `rest`."
    )
    scramble: Annotated[
        bool | int, _read_by(keys.as_scrambled), _JsonType({"type": ["boolean", "number", "string"]})
    ] = Field(
        False, description="Put every agent that is not a source in a random state, or so many of them."
    )
    set: Annotated[dict[Any, int] | None, _read_by(keys.as_new_counts), _JsonType(_COUNTS)] = Field(
        None, description="New counts for named states."
    )
    options: Annotated[dict[str, Any] | None, _read_by(keys.as_options), _JsonType({"type": "object"})] = (
        Field(None, description="New values for options of plugins, such as leaks.rate.")
    )
    call: Annotated[
        str | Callable[[Any], object] | None, _read_by(keys.as_function), _JsonType({"type": "string"})
    ] = Field(None, description="A function to call with the model.")

    @property
    def first_time(self) -> float | None:
        """When the event first comes. None for an event with `when`."""
        return self.every if self.at is None else self.at

    @property
    def actions(self) -> dict[str, Any]:
        """The values of the keys that tell the event to do something."""
        given = {key: value for key, value in self if key not in _TIMING}
        return {
            key: value for key, value in given.items() if not (value is None or value is False or value == {})
        }

    @model_validator(mode="after")
    def _says_when_and_what(self) -> Self:
        if self.when is None and self.first_time is None:
            raise OptionError("at", "this key is required, unless the event has `every` or `when`")
        if self.when and self.first_time is not None:
            raise OptionError("when", "it takes the place of `at` and `every`; a condition may name `time`")
        if self.once and not self.when:
            raise OptionError("once", "it is for an event with `when`")
        if self.until is not None and not self.every:
            raise OptionError("until", "it is for an event with `every`; a condition may name `time`")
        if self.until is not None and self.until < (self.first_time or 0):
            raise OptionError("until", "it comes before the event's first time")
        if not self.actions:
            raise ValueError(
                "expected something to do: `set` with at least one state, `scramble: true`, `add`, `remove`, "
                "`options` or `call`"
            )
        return self


# The key `run`: when to stop, and when to record.
class RunSection(_Section):
    model_config = ConfigDict(title="Run")

    until: Annotated[Stop, _read_by(read_stop), _JsonType(NUMBER)] = Field(
        description="A time, `silent`, `consensus`, a condition on the columns, or a function of the model."
    )
    max_time: Time = Field(
        _limits.MAX_TIME, description="Ends a run that waits in vain for silence or a condition."
    )
    record_every: Period = Field(1.0, description="The time between records.")
    records_per_decade: Annotated[float | None, _read_by(keys.as_period), _JsonType(NUMBER)] = Field(
        None, description="Space records logarithmically, from the time `record_every` on."
    )

    @property
    def horizon(self) -> float:
        """The time at which the run ends at the latest."""
        return self.until.time if isinstance(self.until, AtTime) else self.max_time

    @property
    def ends_at_fixed_time(self) -> bool:
        """Whether the run ends at a time that is known ahead."""
        return isinstance(self.until, AtTime)


# The key `sweep`: the values to try, and how many trials each combination gets.
class Sweep(_Section):
    trials: Annotated[int, _read_by(keys.whole_from_to(1, _limits.TRIALS)), _JsonType(NUMBER)] = Field(
        1, description="Trials per grid point."
    )
    grid: Annotated[
        dict[str, list[Any]],
        _read_by(keys.as_grid),
        _JsonType({"type": "object", "additionalProperties": {"type": "array"}}),
    ] = Field({}, description="Dotted scenario keys, each with its values.")
    plot: Name = Field(
        None, description="The column of trials.csv to print and draw, or a condition on the columns."
    )
    against: Name = Field(None, description="The key of the grid for the figure's horizontal axis.")
    history: Flag = Field(
        False, description="Keep the trials' records, and write their means to history.csv."
    )


class Scenario(_Section):
    """A popsim scenario."""

    version: Annotated[int, _read_by(keys.as_version), _JsonType({"const": FORMAT_VERSION})] = FORMAT_VERSION
    n: Annotated[int, _read_by(keys.whole_from_to(0, _limits.POPULATION)), _JsonType(NUMBER)] = Field(
        description="The number of agents. A reaction network may leave it out."
    )
    seed: Seed = Field(None, description="Without one, a fresh seed is drawn, printed and saved.")
    protocol: Any = Field(description="The protocol: a name, or a mapping with `use` and options.")
    initial: Annotated[tuple[dict[Any, int], Any], _read_by(keys.as_initial), _JsonType(_COUNTS)] = Field(
        default_factory=lambda: ({}, None), description="Counts by state; `rest` is a state or `random`."
    )
    outputs: Annotated[
        dict[str, list[Any]], _read_by(keys.as_outputs), _JsonType({"type": ["object", "array"]})
    ] = Field({}, description="For each output, the states that give it.")
    answer: Annotated[
        dict[str, str | None], _read_by(keys.as_answer), _JsonType({"type": ["object", "string", "number"]})
    ] = Field(
        {},
        description="For each output, the condition on the starting counts under which it is the right one.",
    )
    columns: Annotated[dict[str, str], _read_by(keys.as_columns), _JsonType(_COUNTS)] = Field(
        {}, description="Further columns, as formulas of the others."
    )
    plugins: list[Any] = Field([], description="Applied in this order, after the protocol.")
    scheduler: Any = Field(None, description="The plugin that says who meets whom. By default, any two may.")
    placement: Annotated[
        str | dict[Any, list[Any]] | None,
        _read_by(keys.as_placement),
        _JsonType({"type": ["string", "object"]}),
    ] = Field(None, description="Which agents start in which state: `random`, `ordered`, or nodes by state.")
    events: list[Event] = []
    run: RunSection
    engine: Annotated[
        str, _read_by(lambda value, _: choice(value, ENGINES)), _JsonType({"enum": list(ENGINES)})
    ] = "auto"
    sweep: Sweep | None = None

    def with_run(self, **changes: Any) -> Self:
        """A copy with other values for these keys of `run`."""
        return self.model_copy(update={"run": self.run.model_copy(update=changes)})

    @property
    def changes_n(self) -> bool:
        """Whether an event adds or removes agents. Reactions that change n do not count."""
        return any(event.add or event.remove for event in self.events)


Section = TypeVar("Section", bound=_Section)


def validated(section: type[Section], document: Document, data: Any, path: KeyPath, n: int = 2) -> Section:
    """The section for the `data` that the document has at `path`. Its first fault is a ScenarioError."""
    try:
        return section.model_validate(data, context=n)
    except ValidationError as errors:
        error = errors.errors()[0]
    cause = error.get("ctx", {}).get("error")
    message = "this key is required" if error["type"] == "missing" else str(cause or error["msg"])
    raise document.error((*path, *error["loc"], *getattr(cause, "path", ())), message)


def check(document: Document, fewest_agents: int = 2) -> Scenario:
    """The checked scenario that a document holds."""
    # n is read first, as other numbers may be arithmetic in n.
    n = 2
    if document.get("n") is not None:
        with document.at("n"):
            n = keys.whole_from_to(fewest_agents, _limits.POPULATION)(document.get("n"), None)
    return validated(Scenario, document, document.data, (), n)
