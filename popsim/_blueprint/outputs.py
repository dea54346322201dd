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

OUTPUT = "output_"
UNDECIDED = "undecided"  # a plugin's output of this name stands for none
_CHECKED_STATES = 5000


def output_tests(
    document: Document, outputs: Mapping[str, Sequence[Any]], catalog: Catalog
) -> dict[str, StatePredicate]:
    """By the names of their columns. Each test refuses a state that gives two outputs."""
    parts: dict[str, list[StatePredicate]] = {}
    for name, entries in outputs.items():
        with document.at("outputs", name):
            parts[name] = [_test_of(entry, catalog) for entry in entries]

    def gives(name: str, state: State) -> bool:
        with document.at("outputs", name):
            if not any(test(state) for test in parts[name]):
                return False
            for other in (other for other in parts if other != name):
                if any(test(state) for test in parts[other]):
                    raise ValueError(f"the state {state} gives the output {other} too, and can give only one")
        return True

    codes = catalog.representatives(catalog.space.mask, _CHECKED_STATES) if outputs else None
    for name in outputs if codes is not None else ():
        assert codes is not None
        if not sum(gives(name, catalog.space.state(code)) for code in codes.tolist()):
            raise document.error(("outputs", name), "no state gives this output")
    return {OUTPUT + name: partial(gives, name) for name in outputs}


def _test_of(entry: Any, catalog: Catalog) -> StatePredicate:
    """From a state's name, from values of fields, or from a condition on the fields."""
    space = catalog.space
    if isinstance(entry, Mapping):
        wanted = {str(field): _spellings(value, str(field), catalog) for field, value in entry.items()}
        return lambda state: all(_is_one_of(getattr(state, field), each) for field, each in wanted.items())
    if isinstance(entry, str) and syntax.is_condition(entry) and entry not in catalog.named:
        return condition_on_fields(space, entry)
    try:
        named = catalog.find(entry)
    except ValueError:
        if space.open_slot is None or len(space.physical) > 1 and space.open_slot is not space.physical[0]:
            raise
        return _test_of({space.open_slot.name: entry}, catalog)  # a state that is yet to be found
    return lambda state: _has_bits(state, named.mask, named.value)


def _has_bits(state: State, mask: int, value: int) -> bool:
    state._read |= mask
    return state._code & mask == value


def _spelled(value: Any) -> str:
    return "".join(str(comparable(value)).replace("'", "").replace('"', "").split())


def _spellings(values: Any, field: str, catalog: Catalog) -> set[str]:
    """Of one value, or of a list of them. Case is forgiven where that leaves no doubt."""
    slot, known = catalog.space.slot(field), set(map(_spelled, catalog.space.values(field)))
    spellings = set()
    for spelling in map(_spelled, values if isinstance(values, list) else [values]):
        alike = [spelling] if spelling in known else [each for each in known if fold(each) == fold(spelling)]
        if len(alike) != 1 and not slot.field.open:
            raise ValueError(unknown(field, spelling, sorted(known)))
        spellings.add(alike[0] if len(alike) == 1 else spelling)
    return spellings


def _is_one_of(value: Any, spellings: set[str]) -> bool:
    return _spelled(value) in spellings
