"""Finds the mass-action reactions that a kinetic law stands for, however it is written."""

import ast
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from popsim._formats.sbml.mathml import TIME, value_of, written

Term = tuple[str, ...]  # the species that are multiplied, in order
Polynomial = dict[Term, float]

_MOST_DEGREE, _MOST_TERMS = 8, 200
_CANCELLED = 1e-12  # what is left of a coefficient, if that is only rounding


class Elementary(NamedTuple):
    """It fires at `rate` times a b, or times a (a - 1) if its reactants are alike."""

    left: Counter[str]
    right: Counter[str]
    rate: float


def polynomial(law: ast.expr) -> Polynomial:
    if (value := value_of(law)) is not None:
        return {(): value}
    match law:
        case ast.Name(id=name) if name != TIME:
            return {(name,): 1.0}
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
            return _sum(polynomial(left), polynomial(right), 1 if isinstance(sign, ast.Add) else -1)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _product(polynomial(left), polynomial(right))
        case ast.BinOp(left=left, op=ast.Div(), right=right) if divisor := value_of(right):
            return {term: factor / divisor for term, factor in polynomial(left).items()}
        case ast.BinOp(left=left, op=ast.Pow(), right=right) if (power := value_of(right)) in range(
            _MOST_DEGREE
        ):
            base, result = polynomial(left), Polynomial({(): 1.0})
            for _ in range(int(power or 0)):
                result = _product(result, base)
            return result
    raise ValueError(f"its law is not mass action, as it has {written(law).replace('`', '')[:100]}")


def _sum(one: Polynomial, other: Polynomial, weight: float) -> Polynomial:
    """The first, plus the second times the weight."""
    found = dict(one)
    for term, factor in other.items():
        before = found.get(term, 0.0)
        total = before + weight * factor
        found[term] = 0.0 if abs(total) < _CANCELLED * abs(before) else total
    return found


def _product(one: Polynomial, other: Polynomial) -> Polynomial:
    found = Polynomial()
    for term, factor in one.items():
        found = _sum(found, {tuple(sorted(term + each)): its for each, its in other.items()}, factor)
    if len(found) > _MOST_TERMS or max(map(len, found)) > _MOST_DEGREE:
        raise ValueError("its law is not mass action, as it multiplies too many species")
    return found


def reactions_of(
    law: Polynomial, change: Mapping[str, int], is_reversible: bool, is_deterministic: bool
) -> Iterator[Elementary]:
    """Each term is a reaction with this change, or if it is negative, with the opposite one.

    The law is the propensity, and A^2 is A (A - 1) + A. If it `is_deterministic`, A^2 stands for A (A - 1)
    wherever a reaction uses up two A.
    """
    for term, factor in list(law.items()):
        takes_two = len(set(term)) == 1 and math.copysign(1, factor) * change.get(term[0], 0) <= -2
        if len(term) == 2 and term[0] == term[1] and not (is_deterministic and takes_two):
            law = _sum(law, {term[:1]: factor}, 1)
    for term, factor in law.items():
        left = Counter(term)
        right = Counter(left)
        right.update({name: copies if factor >= 0 else -copies for name, copies in change.items()})
        lacking = [name for name, copies in right.items() if copies < 0]
        if not factor and (lacking or len(term) > 2):
            continue
        if len(term) > 2:
            raise ValueError(
                f"its law multiplies {' * '.join(term)}, and a reaction has at most two reactants"
            )
        if factor < 0 and not is_reversible:
            raise ValueError(
                "its law is not mass action: it has a negative term, and the reaction is not reversible"
            )
        if lacking:
            raise ValueError(_why_it_overdraws(lacking[0], law, factor < 0))
        yield Elementary(left, +right, abs(factor))


def _why_it_overdraws(name: str, law: Polynomial, is_back: bool) -> str:
    if (name, name) not in law:
        which = "its way back" if is_back else "it"
        return f"its law is not mass action: {which} could fire when there is too little {name} for it"
    return (
        f"its law has {name}^2, so it could fire with only one {name}. A propensity has {name}*({name} - "
        "1). If the laws are those of differential equations, say so with --set protocol.deterministic=true"
    )
