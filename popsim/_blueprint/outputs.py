"""The scenario's `outputs`: which states give which output."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from popsim._config.document import Document
from popsim._errors import fold, unknown
from popsim._expressions import syntax
from popsim._states.catalog import Catalog
from popsim._states.state_tests import StatePredicate, comparable, condition_on_fields
from popsim._states.views import State

OUTPUT = "output_"  # the name of an output's column begins with this
UNDECIDED = "undecided"  # a plugin's output of this name counts the agents that give no output
_CHECKED_STATES = 5000  # with up to so many states, the outputs are checked on all of them ahead of the run


def output_tests(
    document: Document, outputs: Mapping[str, Sequence[Any]], catalog: Catalog
) -> dict[str, StatePredicate]:
    """A test for each output, by the name of its column. A test refuses a state that gives two outputs."""
    entry_tests: dict[str, list[StatePredicate]] = {}
    for name, entries in outputs.items():
        with document.at("outputs", name):
            entry_tests[name] = [_test_of(entry, catalog) for entry in entries]

    def gives(name: str, state: State) -> bool:
        with document.at("outputs", name):
            if not any(test(state) for test in entry_tests[name]):
                return False
            for other in entry_tests:
                if other != name and any(test(state) for test in entry_tests[other]):
                    raise ValueError(f"the state {state} gives the output {other} too, and can give only one")
        return True

    codes = catalog.representatives(catalog.space.mask, _CHECKED_STATES) if outputs else None
    if codes is not None:
        for name in outputs:
            # Every state is tested, even after one has passed, as any may turn out to give two outputs.
            results = [gives(name, catalog.space.state(code)) for code in codes.tolist()]
            if not any(results):
                raise document.error(("outputs", name), "no state gives this output")
    return {OUTPUT + name: partial(gives, name) for name in outputs}


def _test_of(entry: Any, catalog: Catalog) -> StatePredicate:
    """The test for one entry of an output: a state's name, values of fields, or a condition on the fields."""
    space = catalog.space
    if isinstance(entry, Mapping):
        wanted = {str(field): _spellings(value, str(field), catalog) for field, value in entry.items()}
        return lambda state: all(_is_one_of(getattr(state, field), each) for field, each in wanted.items())
    if isinstance(entry, str) and syntax.is_condition(entry) and entry not in catalog.named:
        return condition_on_fields(space, entry)
    try:
        named = catalog.find(entry)
    except ValueError:
        if space.open_slot is None or (
            len(space.field_slots) > 1 and space.open_slot is not space.field_slots[0]
        ):
            raise
        # The protocol's states are found as the run goes, and this may be one that has not occurred yet.
        return _test_of({space.open_slot.name: entry}, catalog)
    return lambda state: _has_bits(state, named.mask, named.value)


def _has_bits(state: State, mask: int, value: int) -> bool:
    """Whether the state has this value in the bits of the mask. Those fields are marked as read."""
    state._read |= mask
    return state._code & mask == value


def _spelled(value: Any) -> str:
    """A value as text without quotes and spaces, so that a file's spelling compares equal to Python's."""
    return "".join(str(comparable(value)).replace("'", "").replace('"', "").split())


def _spellings(values: Any, field: str, catalog: Catalog) -> set[str]:
    """The `_spelled` forms of one or more values of a field. Case is forgiven if that leaves no doubt."""
    slot = catalog.space.slot(field)
    known = set(map(_spelled, catalog.space.values(field)))
    spellings = set()
    for spelling in map(_spelled, values if isinstance(values, list) else [values]):
        alike = [spelling] if spelling in known else [each for each in known if fold(each) == fold(spelling)]
        if len(alike) != 1 and not slot.field.open:
            raise ValueError(unknown(field, spelling, sorted(known)))
        spellings.add(alike[0] if len(alike) == 1 else spelling)
    return spellings


def _is_one_of(value: Any, spellings: set[str]) -> bool:
    return _spelled(value) in spellings
