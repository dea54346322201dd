"""The one door through which a formula about the population is bound to its columns, and checked.

`until`, `when`, `answer`, `columns`, a sweep's `plot`, breakpoints and the solvers each describe the names
that they know as a `Scope`. So a slip that one of them catches is caught by all.
"""

import ast
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from popsim._errors import unknown
from popsim._expressions import syntax
from popsim._expressions.arithmetic import share_for_count_message
from popsim._expressions.expression import Expression

CLOCK_NAMES = ("time", "interactions")
WHOLE_FUNCTIONS = ("abs", "min", "max", "mod")  # those that give a whole number for whole numbers


class Formula(Expression):
    """An expression that has passed the checks of a `Scope`."""

    warnings: Sequence[str] = ()  # about what is valid, but likely not what was meant


@dataclass(frozen=True)
class Scope:
    """The names that a formula may use.

    `n` is always known, and is the number of agents unless it is a count.
    """

    counts: Collection[str]  # numbers of agents
    values: Collection[str] = ()  # numbers of another kind, such as the time, and columns of unknown kind
    texts: Collection[str] = ()  # columns that hold text
    definitions: Mapping[str, ast.expr] = field(default_factory=dict)  # columns that stand for a formula
    outputs: Sequence[str] = ()  # the counts of which one has all agents in a consensus
    refused: Mapping[str, str] = field(default_factory=dict)  # names that cannot be used here, and why not
    size_name: str | None = None  # a count of all agents, if the formula is to read their number from it
    n_changes: bool = False  # whether agents come or go, so that a condition on n alone can turn
    is_time_continuous: bool = False  # whether time passes between two interactions
    is_open_ended: bool = False  # whether other names may turn out to be columns, and are checked later
    forgives_slips: bool = False  # whether a comparison that is likely a slip gets a warning, and no error
    _conditions: dict[str, Formula] = field(default_factory=dict, init=False, repr=False)

    def formula(self, source: str) -> Formula:
        """A formula of any kind. Raises ValueError if it is wrong for certain."""
        unknown_names = [
            name for name in syntax.names_in(syntax.parse(source.strip())) if not self._has(name)
        ]
        if unknown_names and not self.is_open_ended:
            raise ValueError(self.unknown_column(unknown_names[0]))
        named = self._substituted(source)
        uncounted = [name for name in syntax.names_in(named) if not self._is_count(name)]
        formula = Formula(source, uncounted, self.definitions, self.size_name)
        for name in formula.names:
            if name in self.refused:
                raise ValueError(self.refused[name])
            if not (self._has(name) or self.is_open_ended):  # it comes from a definition
                raise ValueError(self.unknown_column(name))
        slips = []
        try:
            self._check_comparisons(formula)
        except ValueError as error:
            if not self.forgives_slips:
                raise
            slips.append(str(error))
        formula({name: "" if name in self.texts else 1.0 for name in formula.names})  # may refuse to compute
        formula.warnings = [*slips, *self._warnings(formula)]
        return formula

    def condition(self, source: str) -> Formula:
        """A formula that is true or false."""
        formula = self.formula(source)
        if not formula.is_condition:
            example = next(reversed(list(self.counts)), "n")
            raise ValueError(f"expected a condition such as {example} > 0, not {source!r}")
        return formula

    def changing_condition(self, source: str) -> Formula:
        """A condition that a run can wait for, which must name something that changes."""
        if source not in self._conditions:  # every trial of a sweep asks for the same ones
            condition = self.condition(source)
            is_about_n = bool(condition.names) and self.n_changes
            if not (self._columns_in(condition.tree) or is_about_n):
                raise ValueError(_names_no_column(source))
            self._conditions[source] = condition
        return self._conditions[source]

    def consensus(self) -> Formula:
        """The condition that all agents give the same output."""
        if not self.outputs:
            raise ValueError(
                "a consensus needs outputs; declare them, as in `outputs: {A: [A, a], B: [B, b]}`"
            )
        if "consensus" not in self._conditions:
            definition = syntax.any_is_everyone(self.outputs, may_be_none=self.size_name is not None)
            self._conditions["consensus"] = Formula(
                "consensus", (), {"consensus": definition}, self.size_name
            )
        return self._conditions["consensus"]

    def without(self, names: Collection[str], reason: str) -> "Scope":
        """A scope that refuses these names. `reason` has a gap for the `name`."""
        return replace(self, refused={**self.refused, **{name: reason.format(name=name) for name in names}})

    def unknown_column(self, name: str) -> str:
        known = [*self.values, *self.counts, "n", *self.texts, *self.definitions]
        return unknown("column", name, [each for each in known if each not in self.refused])

    def _is_count(self, name: str) -> bool:
        return name in self.counts or name in ("n", self.size_name)

    def _has(self, name: str) -> bool:
        groups = (self.values, self.texts, self.definitions, self.refused)
        return self._is_count(name) or any(name in group for group in groups)

    def _substituted(self, source: str) -> ast.expr:
        return syntax.substituted(syntax.parse(source.strip()), self.definitions)

    def _columns_in(self, tree: ast.AST) -> list[str]:
        """The names in a formula, but for the number of agents."""
        return [name for name in syntax.names_in(tree) if name != "n" or name in self.counts]

    def _check_comparisons(self, formula: Formula) -> None:
        for node in ast.walk(formula.tree):
            if isinstance(node, ast.Compare) and not syntax.names_in(node) and self._numeral_in(node):
                raise ValueError(_names_no_column(formula.source))
        for one, other in syntax.compared_sides(formula.tree):
            self._refuse_text_with_number(one, other)
            self._refuse_share_for_count(formula, one, other)

    def _refuse_text_with_number(self, text: ast.expr, number: ast.expr) -> None:
        """Such a comparison would be false whatever happens."""
        names = syntax.names_in(number)
        is_number = not syntax.is_text(number) and all(
            self._is_count(name) or name in CLOCK_NAMES for name in names
        )
        if not is_number:
            return
        if isinstance(text, ast.Name) and text.id in self.texts:
            written = syntax.written(number)
            raise ValueError(f"{text.id} is text, and {written} is a number; for the text, write '{written}'")
        if isinstance(text, ast.Constant) and isinstance(text.value, str):
            raise ValueError(
                f"{text.value!r} in quotes is text, and is compared with a number; for a column, write "
                f"`{text.value}` in backticks"
            )

    def _refuse_share_for_count(self, formula: Formula, count: ast.expr, number: ast.expr) -> None:
        """`A > 0.5` would mean the same as `A > 0`."""
        names = syntax.names_in(count)
        is_count = bool(names) and all(map(self._is_count, names)) and syntax.is_whole(count, WHOLE_FUNCTIONS)
        is_constant = not (syntax.names_in(number) or syntax.depends_on_size(number))
        if is_count and is_constant and not syntax.is_text(number):
            share = formula({}, part=number)
            if 0 < share < 1:
                raise ValueError(share_for_count_message(syntax.written(number), share))

    def _numeral_in(self, tree: ast.AST) -> str | None:
        """A number in the formula that is also the name of a count."""
        numerals = (str(node.value) for node in ast.walk(tree) if isinstance(node, ast.Constant))
        return next((numeral for numeral in numerals if numeral in self.counts and numeral.isdecimal()), None)

    def _warnings(self, formula: Formula) -> Iterator[str]:
        source = formula.source
        if "n" in self.counts and re.search(r"\bn\b", re.sub("`[^`]*`", "", source)):
            yield (
                f"in {source!r}, n is the count of the state n, and not the number of agents. Write 100% for "
                "all agents, or `n` in backticks for the state"
            )
        own_tree = syntax.parse(source)
        comparisons: list[ast.expr] = [node for node in ast.walk(own_tree) if isinstance(node, ast.Compare)]
        for part in comparisons or [own_tree]:
            numeral = None if self._columns_in(part) else self._numeral_in(part)
            if numeral and not (self.n_changes and comparisons):
                yield f"in {source!r}, {numeral} is a number. For the count of that state, write `{numeral}`"
        mentions_of_time = sum(getattr(node, "id", None) == "time" for node in ast.walk(formula.tree))
        if self.is_time_continuous and mentions_of_time > len(syntax.bounds_on("time", formula.tree)):
            yield (
                f"{source!r} is checked only at interactions and records, so it may hold for a while before "
                "the run stops. For an exact stop, compare time alone with a number"
            )


def _names_no_column(source: str) -> str:
    return f"{source!r} names no column; put a name such as 0 in backticks: `0` == n"
