"""Reads a formula, as people type it, into one of Python's syntax trees. Nothing reaches `eval`."""

import ast
import copy
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping

from popsim import _limits

# Names that only the parser puts into a tree. A `%` becomes a factor with one of the first two.
HUNDREDTH = "_hundredth"  # 1/100
HUNDREDTH_OF_ALL = "_hundredth_of_all"  # 1/100 of the number of agents
EVERYONE = "_everyone"  # the number of agents, even where n is the name of a state
_OWN_NAMES = (HUNDREDTH, HUNDREDTH_OF_ALL, EVERYONE)
_MOST_NODES = 10_000
_SIGNS = str.maketrans({"^": "**", "×": "*", "·": "*", "−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "％": "%"})
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_FROM_SUPERSCRIPTS = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
_NUMBER = r"(?:\d[\d_]*(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
# 100/3% is a third, and 10^-3% is a thousandth of a percent.
_PERCENTAGE = re.compile(rf"(?<![\w.])({_NUMBER}(?:\s*(?:/|\*\*)\s*-?{_NUMBER})?)\s*%")


def parse(source: str) -> ast.expr:
    """The syntax tree of a formula, in which a name in backticks may hold any character.

    Raises ValueError if it cannot be read.
    """
    if len(source) > _limits.EXPRESSION_LENGTH:
        raise ValueError(f"the expression is longer than {_limits.EXPRESSION_LENGTH:,} characters, the limit")
    quoted: dict[str, str] = {}  # the names in backticks, by the identifiers that stand in for them

    def stand_in(match: re.Match[str]) -> str:
        identifier = f"_quoted_{len(quoted)}"
        quoted[identifier] = match[1]
        return identifier

    # `plain` is the formula in Python's own syntax.
    plain = re.sub(r"`([^`]*)`", stand_in, source).translate(_SIGNS)
    plain = re.sub(f"[{_SUPERSCRIPTS}]+", lambda match: f"**{match[0].translate(_FROM_SUPERSCRIPTS)}", plain)
    plain = re.sub(r"%\s*of\b", "% *", plain)
    if re.search(r"%\s*(?!(and|or)\b)[\w(]", plain):
        raise ValueError(f"cannot read {source!r}: % means percent, and not a remainder; that is mod(a, m)")
    plain = _PERCENTAGE.sub(rf"(\1*{HUNDREDTH_OF_ALL})", plain).replace("%", f"*{HUNDREDTH_OF_ALL}")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(plain, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(_why_unreadable(source, plain)) from None
    if _depth(tree) > _limits.EXPRESSION_DEPTH:
        raise ValueError(
            f"the expression is nested more than {_limits.EXPRESSION_DEPTH} deep, the limit. In a long sum, "
            "put parentheses around groups of terms"
        )
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def _depth(tree: ast.expr) -> int:
    """How many operations lie within each other. It is found without recursion, as there may be too many."""
    depth = -1
    level = [tree]
    while level:
        depth += 1
        level = [part for node in level for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
    return depth


def is_condition(text: str) -> bool:
    """Whether the text has a sign of comparison. It is not parsed."""
    return bool(re.search("[<>=≤≥≠]", text))


class _Substitution(ast.NodeTransformer):
    """Replaces names by copies of their definitions."""

    def __init__(self, definitions: Mapping[str, ast.expr]) -> None:
        self._definitions = definitions

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return copy.deepcopy(self._definitions.get(node.id, node))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        node.args = list(map(self.visit, node.args))  # a column may have the name of a function
        return node


def substituted(tree: ast.expr, definitions: Mapping[str, ast.expr]) -> ast.expr:
    """The tree with each name that has a definition replaced by it. The given tree may be changed."""
    return _Substitution(definitions).visit(tree) if definitions else tree


def as_definition(settled: ast.expr) -> ast.expr:
    """A copy of a tree, after `settle_percentages`, whose percentages keep their meaning in any formula."""
    if sum(1 for _ in ast.walk(settled)) > _MOST_NODES:
        raise ValueError(
            f"with the columns that it names written out, it has over {_MOST_NODES:,} parts, the limit"
        )
    of_everyone = ast.BinOp(ast.Name(EVERYONE, ast.Load()), ast.Mult(), ast.Name(HUNDREDTH, ast.Load()))
    return substituted(copy.deepcopy(settled), {HUNDREDTH_OF_ALL: of_everyone})


def with_size_named(settled: ast.expr, name: str) -> ast.expr:
    """A copy of a tree, after `settle_percentages`, that takes the number of agents from this name."""
    return substituted(as_definition(settled), {EVERYONE: ast.Name(name, ast.Load())})


def any_is_everyone(names: Collection[str], may_be_none: bool) -> ast.expr:
    """The condition that one of these columns counts all agents.

    If there `may_be_none`, it also requires that there are agents.
    """
    everyone = ast.Name(EVERYONE, ast.Load())
    tests: list[ast.expr] = [
        ast.Compare(ast.Name(name, ast.Load()), [ast.GtE()], [everyone]) for name in names
    ]
    one_has_all = tests[0] if len(tests) == 1 else ast.BoolOp(ast.Or(), tests)
    if not may_be_none:
        return one_has_all
    there_are_agents = ast.Compare(everyone, [ast.Gt()], [ast.Constant(0)])
    return ast.BoolOp(ast.And(), [one_has_all, there_are_agents])


def _why_unreadable(source: str, plain: str) -> str:
    """The message for a formula whose translation into Python, `plain`, has a syntax error."""
    if re.search(r"\d,\d", plain) and "(" not in source:
        return ambiguous_comma(source)
    if re.search(r"(?<![\w.])0\d", plain):
        return f"{source!r} is ambiguous: a leading zero makes YAML read it as octal; leave it out"
    if re.search(r"(?<![=!<>])=(?!=)", plain):
        return f"cannot read {source!r}: write == to compare"
    return f"cannot read {source!r}; expected a number or arithmetic such as 1e6, 1/n or 20*log2(n)"


def ambiguous_comma(source: str) -> str:
    return f"{source!r} is ambiguous: write numbers without commas, as 1000 or 0.5"


def names_in(tree: ast.AST) -> list[str]:
    """The names of the values that a formula needs, each once.

    Functions and the parser's names are left out.
    """
    nodes = list(ast.walk(tree))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = (node.id for node in nodes if isinstance(node, ast.Name) and node not in called)
    return [name for name in dict.fromkeys(names) if name not in _OWN_NAMES]


def has_percentage(tree: ast.AST) -> bool:
    return any(getattr(node, "id", None) in (HUNDREDTH, HUNDREDTH_OF_ALL) for node in ast.walk(tree))


def depends_on_size(tree: ast.AST) -> bool:
    """Whether the formula has a percentage, or else refers to the number of agents without naming it."""
    return any(getattr(node, "id", None) in _OWN_NAMES for node in ast.walk(tree))


def is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def written(node: ast.AST) -> str:
    """A part of a formula as text, for a message."""
    return ast.unparse(node).replace(" / ", "/")


def settle_percentages(
    node: ast.AST, uncounted: Collection[str], unit: str | None = HUNDREDTH_OF_ALL
) -> None:
    """Decide what each `%` means, and change the tree to say so.

    In `A > 50%` it is a hundredth of all agents. In `A > 50% * B` and in `A / n > 50%` it is just 1/100.
    `uncounted` are the names that are not numbers of agents. `unit` is what a `%` means within this node,
    or None if it makes no sense there.
    """
    if isinstance(node, ast.Name) and node.id == HUNDREDTH_OF_ALL:
        if unit is None:
            raise ValueError("a percentage is of the agents, but here it is compared with something else")
        node.id = unit
    if isinstance(node, ast.Compare):
        divisors = [
            each.right for each in ast.walk(node) if isinstance(each, ast.BinOp) and type(each.op) is ast.Div
        ]
        if any(name in uncounted for name in names_in(node)):
            unit = None
        elif any(map(_is_an_amount, divisors)):
            unit = HUNDREDTH
    if isinstance(node, ast.BinOp) and type(node.op) in (ast.Mult, ast.Div):
        # In `50% * B` and in `50% * 10%`, the left side is a share of the right one.
        left_is_share_of_right = type(node.op) is ast.Mult and (
            _is_an_amount(node.right) or (has_percentage(node.right) and not _is_an_amount(node.left))
        )
        settle_percentages(node.left, uncounted, HUNDREDTH if left_is_share_of_right else unit)
        settle_percentages(node.right, uncounted, HUNDREDTH if _is_an_amount(node.left) else unit)
        return
    for child in ast.iter_child_nodes(node):
        settle_percentages(child, uncounted, unit)


def _is_an_amount(node: ast.AST) -> bool:
    """Whether a formula grows in proportion to something that it names, as 2*n does and log2(n) does not."""
    match node:
        case ast.Name():
            return bool(names_in(node))
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return _is_an_amount(left) and not _is_an_amount(right)
        case ast.Call(func=ast.Name(id=name)) if name.lower() in ("log2", "log10", "ln", "sqrt", "exp"):
            return False
        case ast.Call(args=arguments):
            return any(map(_is_an_amount, arguments))
    return any(map(_is_an_amount, ast.iter_child_nodes(node)))


def is_whole(node: ast.AST, functions: Collection[str] = ()) -> bool:
    """Whether a formula is sure to be a whole number if its names are.

    That is so if it has only integers, +, -, *, // and these functions.
    """
    allowed = (
        ast.Name,
        ast.Load,
        ast.BinOp,
        ast.UnaryOp,
        ast.Add,
        ast.Sub,
        ast.Mult,
        ast.FloorDiv,
        ast.USub,
        ast.UAdd,
    )
    for each in ast.walk(node):
        match each:
            case ast.Constant(value=int()):
                pass
            case ast.Call(func=ast.Name(id=name)) if name in functions:
                pass
            case _ if not isinstance(each, allowed):
                return False
    return not has_percentage(node)


def bounds_on(name: str, tree: ast.AST) -> list[ast.expr]:
    """The formulas in n that this name alone is compared with."""
    sides = compared_sides(tree)
    return [
        other for one, other in sides if getattr(one, "id", None) == name and set(names_in(other)) <= {"n"}
    ]


def compared_sides(tree: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Each two formulas that are compared, in both orders."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            for one, other in itertools.pairwise([node.left, *node.comparators]):
                yield one, other
                yield other, one
