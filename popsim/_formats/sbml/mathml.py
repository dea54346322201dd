"""Turns libsbml's formulas into Python's syntax trees, with all that is constant worked out.

Below, a `node` is libsbml's, and a `tree` is Python's.
"""

import ast
import copy
import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import libsbml

from popsim._expressions.expression import COMPARISONS

TIME = "the time"  # as a name in a tree, where no identifier of SBML can be mistaken for it
SBML_AVOGADRO = 6.02214179e23  # the value that SBML fixes for its symbol and its unit `avogadro`
_LONGEST_CHAIN = 16  # of terms or factors that are nested one by one. More are split into two halves.
_MOST_PARTS = 2_000_000  # of all formulas, with their functions and rules written out

_ARITHMETIC: Mapping[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_OPERATORS = {
    libsbml.AST_PLUS: ast.Add,
    libsbml.AST_MINUS: ast.Sub,
    libsbml.AST_TIMES: ast.Mult,
    libsbml.AST_DIVIDE: ast.Div,
    libsbml.AST_POWER: ast.Pow,
    libsbml.AST_FUNCTION_POWER: ast.Pow,
}
_RELATIONS = {
    libsbml.AST_RELATIONAL_EQ: ast.Eq,
    libsbml.AST_RELATIONAL_NEQ: ast.NotEq,
    libsbml.AST_RELATIONAL_LT: ast.Lt,
    libsbml.AST_RELATIONAL_LEQ: ast.LtE,
    libsbml.AST_RELATIONAL_GT: ast.Gt,
    libsbml.AST_RELATIONAL_GEQ: ast.GtE,
}
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
    libsbml.AST_NAME_AVOGADRO: SBML_AVOGADRO,
}
# The functions that a scenario has too: its name for each, and the function itself.
_FUNCTIONS: Mapping[int, tuple[str, Callable[..., float]]] = {
    libsbml.AST_FUNCTION_EXP: ("exp", math.exp),
    libsbml.AST_FUNCTION_LN: ("ln", math.log),
    libsbml.AST_FUNCTION_ABS: ("abs", abs),
    libsbml.AST_FUNCTION_FLOOR: ("floor", math.floor),
    libsbml.AST_FUNCTION_CEILING: ("ceil", math.ceil),
    libsbml.AST_FUNCTION_MIN: ("min", min),
    libsbml.AST_FUNCTION_MAX: ("max", max),
}

Lookup = Callable[[str], ast.expr]  # gives the tree that a name stands for


def value_of(tree: ast.expr) -> float | None:
    """The value of a tree that is a constant, and None for any other."""
    return tree.value if isinstance(tree, ast.Constant) and isinstance(tree.value, float) else None


def constant(value: float) -> ast.expr:
    if not math.isfinite(value):
        raise ValueError(f"it comes to {value}")
    return ast.Constant(float(value))


def combined(operation: type, left: ast.expr, right: ast.expr) -> ast.expr:
    """The tree for a binary operation, such as `ast.Mult`. It is a constant if both sides are."""
    a, b = value_of(left), value_of(right)
    if a is not None and b is not None:
        return _worked_out(_ARITHMETIC[operation], a, b)
    if b == 1 and operation in (ast.Mult, ast.Div):
        return left
    return ast.BinOp(left, operation(), right)


def _worked_out(function: Callable[..., float], *values: Any) -> ast.expr:
    try:
        return constant(function(*values))
    except (ArithmeticError, TypeError) as error:
        raise ValueError(f"it cannot be worked out: {error}") from None


def _called(kind: int, arguments: Sequence[ast.expr]) -> ast.expr:
    """The tree for a call of one of the `_FUNCTIONS`. A min or max of many is nested two at a time."""
    name, function = _FUNCTIONS[kind]
    if len(arguments) > 2:
        return _called(kind, [arguments[0], _called(kind, arguments[1:])])
    values = list(map(value_of, arguments))
    if None in values:
        return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
    return _worked_out(function, *values)


def _compared(relation: type, sides: Sequence[ast.expr]) -> ast.expr:
    """The tree for a chain of comparisons, such as a < b < c."""
    values = list(map(value_of, sides))
    if None not in values:
        return constant(all(map(COMPARISONS[relation], values, values[1:])))
    tests: list[ast.expr] = [ast.Compare(a, [relation()], [b]) for a, b in itertools.pairwise(sides)]
    return tests[0] if len(tests) == 1 else ast.BoolOp(ast.And(), tests)


def _joined(is_and: bool, parts: Sequence[ast.expr]) -> ast.expr:
    """The tree for the conjunction of the parts, or else their disjunction."""
    deciding_value = not is_and  # one false part decides an `and`, and one true part an `or`
    constants = [value for value in map(value_of, parts) if value is not None]
    if deciding_value in map(bool, constants):
        return constant(deciding_value)
    open_parts = [part for part in parts if value_of(part) is None]
    if len(open_parts) > 1:
        return ast.BoolOp(ast.And() if is_and else ast.Or(), open_parts)
    return open_parts[0] if open_parts else constant(is_and)


def _chosen_piece(parts: Sequence[ast.expr]) -> ast.expr:
    """The result of a piecewise, whose parts are results and conditions in turn, and perhaps a default."""
    for result, condition in zip(parts[::2], [*parts[1::2], constant(1)], strict=False):
        holds = value_of(condition)
        if holds is None:
            raise ValueError("it has a piecewise whose condition can change")
        if holds:
            return result
    raise ValueError("no piece of its piecewise holds")


class MathReader:
    """Reads the formulas of one model, and writes out the calls of its function definitions."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._parts = 0  # how many nodes have been read, over all formulas

    def tree(self, node: Any, lookup: Lookup) -> ast.expr:
        """The tree for a formula. `lookup` gives what each name stands for, `TIME` included."""
        if node is None:
            raise ValueError("it has no formula")
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise ValueError(f"written out, the model's formulas have over {_MOST_PARTS:,} parts, the limit")
        kind = node.getType()
        if kind in (libsbml.AST_NAME, libsbml.AST_NAME_TIME):
            return lookup(node.getName() if kind == libsbml.AST_NAME else TIME)
        if node.isNumber() or kind in _CONSTANTS:
            return constant(node.getValue() if node.isNumber() else _CONSTANTS[kind])
        children = _operands(node)
        if kind == libsbml.AST_FUNCTION:
            return self._inlined_call(node.getName(), children, lookup)
        if not node.hasCorrectNumberArguments():
            raise ValueError(f"{_name_of(node)} has the wrong number of arguments")
        return _applied(node, [self.tree(child, lookup) for child in children])

    def _inlined_call(self, name: str, arguments: Sequence[Any], lookup: Lookup) -> ast.expr:
        """The body of a function that the model defines, with these nodes for its parameters."""
        definition = self._model.getFunctionDefinition(name)
        if definition is None or definition.getNumArguments() != len(arguments):
            raise ValueError(f"no function {name} with {len(arguments)} arguments is defined")
        given = {definition.getArgument(index).getName(): node for index, node in enumerate(arguments)}

        def lookup_in_body(symbol: str) -> ast.expr:
            # An argument is read anew at each use, so that the limit counts all parts.
            return self.tree(given[symbol], lookup) if symbol in given else lookup(symbol)

        return self.tree(definition.getBody(), lookup_in_body)


def _operands(node: Any) -> list[Any]:
    """A node's arguments. libsbml reads a long sum or product as nested pairs, which this undoes."""
    kind = node.getType()
    first, *others = [node.getChild(index) for index in range(node.getNumChildren())] or [None]
    if kind in (libsbml.AST_PLUS, libsbml.AST_TIMES):
        while first is not None and first.getType() == kind and first.getNumChildren() == 2:
            others.insert(0, first.getChild(1))
            first = first.getChild(0)
    return [] if first is None else [first, *others]


def _chained(operation: type, parts: Sequence[ast.expr]) -> ast.expr:
    """The tree for an operation on all the parts. A long sum or product is balanced, to keep it shallow."""
    if len(parts) <= _LONGEST_CHAIN:
        return functools.reduce(functools.partial(combined, operation), parts)
    middle = len(parts) // 2
    return combined(operation, _chained(operation, parts[:middle]), _chained(operation, parts[middle:]))


def _name_of(node: Any) -> str:
    """The name of a node's function or operator."""
    if node.getType() == libsbml.AST_FUNCTION_DELAY:
        return "delay"
    return node.getName() or node.getOperatorName()


def _applied(node: Any, parts: list[ast.expr]) -> ast.expr:
    """The tree for a node's operator or built-in function, given the trees of its arguments."""
    kind = node.getType()
    if kind in _OPERATORS:
        if len(parts) < 2:  # a sign, or a sum or a product of fewer than two
            neutral = 1 if kind == libsbml.AST_TIMES else 0
            parts.insert(0, constant(neutral))
        return _chained(_OPERATORS[kind], parts)
    if kind in _RELATIONS:
        return _compared(_RELATIONS[kind], parts)
    if kind in _FUNCTIONS:
        return _called(kind, parts)
    match kind:
        case libsbml.AST_LOGICAL_AND | libsbml.AST_LOGICAL_OR:
            return _joined(kind == libsbml.AST_LOGICAL_AND, parts)
        case libsbml.AST_LOGICAL_NOT:
            value = value_of(parts[0])
            return ast.UnaryOp(ast.Not(), parts[0]) if value is None else constant(not value)
        case libsbml.AST_FUNCTION_ROOT:
            degree = parts[0] if len(parts) == 2 else constant(2)
            return combined(ast.Pow, parts[-1], combined(ast.Div, constant(1), degree))
        case libsbml.AST_FUNCTION_LOG:
            base = parts[0] if len(parts) == 2 else constant(10)
            ln = libsbml.AST_FUNCTION_LN
            return combined(ast.Div, _called(ln, [parts[-1]]), _called(ln, [base]))
        case libsbml.AST_FUNCTION_PIECEWISE:
            return _chosen_piece(parts)
    values = list(map(value_of, parts))
    if kind != libsbml.AST_FUNCTION_DELAY and values and None not in values:
        return _evaluated_by_libsbml(node, values)
    raise ValueError(f"it uses {_name_of(node)}, which popsim does not have")


def _evaluated_by_libsbml(node: Any, values: Sequence[Any]) -> ast.expr:
    """The value of a function that popsim lacks, such as sin, for constant arguments."""
    call = libsbml.parseL3Formula(f"{_name_of(node)}({', '.join(map(repr, values))})")
    value = libsbml.SBMLTransforms.evaluateASTNode(call) if call else math.nan
    if not math.isfinite(value):
        raise ValueError(f"it uses {_name_of(node)}, which popsim cannot work out here")
    return constant(value)


class _AsInAScenario(ast.NodeTransformer):
    """Spells a tree's names in backticks, and its whole numbers without a decimal point."""

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name("time" if node.id == TIME else f"`{node.id}`", ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.expr:
        return ast.Call(node.func, list(map(self.visit, node.args)), [])

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        value = float(node.value) if isinstance(node.value, int | float) else 0.0
        is_whole = value.is_integer() and abs(value) < 1e15
        magnitude = ast.Constant(round(abs(value)) if is_whole else abs(value))
        return ast.UnaryOp(ast.USub(), magnitude) if value < 0 else magnitude


def written(tree: ast.expr) -> str:
    """The tree as the text of a scenario's formula."""
    return ast.unparse(_AsInAScenario().visit(copy.deepcopy(tree)))
