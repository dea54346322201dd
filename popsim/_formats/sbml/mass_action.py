"""Finds the mass-action reactions that a kinetic law stands for, however it is written."""

import ast
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from popsim._formats.sbml.mathml import TIME, value_of, written

Term = tuple[str, ...]  # the species that are multiplied, sorted
Polynomial = dict[Term, float]  # the coefficient of each term

_MOST_DEGREE = 8
_MOST_TERMS = 200
_CANCELLED = 1e-12  # a coefficient that a sum shrinks to this part of itself is taken to be 0


class ElementaryReaction(NamedTuple):
    """A mass-action reaction. It fires at `rate` times a b, or times a (a - 1) if its reactants are alike."""

    left: Counter[str]
    right: Counter[str]
    rate: float


def polynomial(law: ast.expr) -> Polynomial:
    """A formula multiplied out. Raises ValueError if it is no small polynomial in the counts."""
    value = value_of(law)
    if value is not None:
        return {(): value}
    match law:
        case ast.Name(id=name) if name != TIME:
            return {(name,): 1.0}
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
            return _sum(polynomial(left), polynomial(right), 1 if isinstance(sign, ast.Add) else -1)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _product(polynomial(left), polynomial(right))
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            if divisor := value_of(right):
                return {term: coefficient / divisor for term, coefficient in polynomial(left).items()}
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            exponent = value_of(right)
            if exponent is not None and exponent in range(_MOST_DEGREE):
                base = polynomial(left)
                power: Polynomial = {(): 1.0}
                for _ in range(int(exponent)):
                    power = _product(power, base)
                return power
    raise ValueError(f"its law is not mass action, as it has {written(law).replace('`', '')[:100]}")


def _sum(one: Polynomial, other: Polynomial, weight: float) -> Polynomial:
    """The polynomial `one + weight * other`."""
    result = dict(one)
    for term, coefficient in other.items():
        before = result.get(term, 0.0)
        total = before + weight * coefficient
        result[term] = 0.0 if abs(total) < _CANCELLED * abs(before) else total
    return result


def _product(one: Polynomial, other: Polynomial) -> Polynomial:
    result = Polynomial()
    for term, coefficient in one.items():
        other_times_term = {tuple(sorted(term + other_term)): value for other_term, value in other.items()}
        result = _sum(result, other_times_term, coefficient)
    if len(result) > _MOST_TERMS or max(map(len, result)) > _MOST_DEGREE:
        raise ValueError("its law is not mass action, as it multiplies too many species")
    return result


def in_pairs(law: Polynomial, is_deterministic: bool) -> tuple[Polynomial, str | None]:
    """The law with A^2 standing for the pairs A (A - 1), and a warning if the mean field is then not the law.

    A law that is a propensity keeps its value, so its A^2 is split into A (A - 1) + A. In a law that
    `is_deterministic`, A^2 becomes A (A - 1), of which the mean field makes A^2 again.
    """
    warning = None
    for term, coefficient in list(law.items()):
        if not (len(term) == 2 and term[0] == term[1] and coefficient):
            continue
        name = term[0]
        if is_deterministic:
            if not math.isclose(law.get((name,), 0.0), -coefficient) or coefficient < 0:
                continue
            warning = (
                f"its law has {name}*({name} - 1), which is a propensity. The mean field has {name}^2 for it"
            )
        elif (name,) not in law:
            warning = (
                f"its {name}^2 is taken for a propensity, so it fires with only one {name} too, and the mean "
                f"field has {name}^2 + {name} for it. If the laws are those of differential equations, say "
                "so with --set protocol.deterministic=true"
            )
        law = _sum(law, {(name,): coefficient}, 1)
    return law, warning


def reactions_of(
    law: Polynomial, change: Mapping[str, int], is_reversible: bool, is_deterministic: bool
) -> Iterator[ElementaryReaction]:
    """The mass-action reactions of an SBML reaction with this law, `in_pairs`, and this `change` of the
    counts.

    Each term of the law is one reaction, whose reactants are the term's species. A negative term goes
    backward.
    """
    for term, coefficient in law.items():
        left = Counter(term)
        right = Counter(left)
        right.update({name: copies if coefficient >= 0 else -copies for name, copies in change.items()})
        lacking = [name for name, copies in right.items() if copies < 0]  # used up, but no reactants
        if not coefficient and (lacking or len(term) > 2):
            continue
        if len(term) > 2:
            raise ValueError(
                f"its law multiplies {' * '.join(term)}, and a reaction has at most two reactants"
            )
        if coefficient < 0 and not is_reversible:
            raise ValueError(
                "its law is not mass action: it has a negative term, and the reaction is not reversible"
            )
        if lacking:
            raise ValueError(_why_it_overdraws(lacking[0], law, coefficient < 0, is_deterministic))
        yield ElementaryReaction(left, +right, abs(coefficient))


def _why_it_overdraws(name: str, law: Polynomial, is_backward: bool, is_deterministic: bool) -> str:
    """The message for a law under which the count of this species could fall below 0."""
    if is_deterministic or (name, name) not in law:
        which = "its way back" if is_backward else "it"
        return f"its law is not mass action: {which} could fire when there is too little {name} for it"
    return (
        f"its law has {name}^2, so it could fire with only one {name}. A propensity has {name}*({name} - "
        "1). If the laws are those of differential equations, say so with --set protocol.deterministic=true"
    )
