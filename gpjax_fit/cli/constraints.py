"""A constraint such as `width <= 2 * height`, as a function of rows.

The text is parsed and its tree is walked, and nothing in it is ever run as Python.
"""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from gpjax_fit.tables.names import listed, matches

Constraint = Callable[[np.ndarray], np.ndarray]
Levels = Sequence[Sequence[str | float] | None]  # for each input

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_ORDERS: dict[type, Any] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")}
_MIN_MAX = {"min": np.minimum, "max": np.maximum}
_MOST_CHARACTERS = 2000  # characters


def constraint(text: str, names: Sequence[str], levels: Levels) -> Constraint:
    """Parse the text into a function that marks the rows it allows. Raise ValueError if it is faulty."""
    reader = _Reader(text, names, levels)
    try:
        if len(text) > _MOST_CHARACTERS:
            raise RecursionError
        allowed = reader.truth(ast.parse(reader.as_python(), mode="eval").body)
    except SyntaxError:
        reader.refuse("cannot be read. Write it like 'a + b <= 1', with == for equality")
    except (RecursionError, MemoryError, OverflowError):
        reader.refuse("is too long. Give --constraint several times instead")

    def test(X: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # a NaN, as from the root of a negative number, compares as False
            return np.broadcast_to(allowed(X), len(X))

    return test


def all_of(constraints: Sequence[Constraint]) -> Constraint | None:
    return (lambda X: np.all([one(X) for one in constraints], axis=0)) if constraints else None


def among(k: int, levels: Sequence[str | float]) -> Constraint:
    """Return the constraint that input k takes one of these levels."""
    return lambda X: np.array([value in levels for value in X[:, k].tolist()], bool)


class _Reader:
    """Turns a constraint's syntax tree into functions of the rows."""

    def __init__(self, text: str, names: Sequence[str], levels: Levels) -> None:
        self.text, self.names, self.levels = text, names, levels

    def refuse(self, fault: str) -> NoReturn:
        raise ValueError(f"--constraint {self.text[:80]!r} {fault}.")

    def as_python(self) -> str:
        """Rewrite ^ as ** and the inputs as _0, _1, ..., since their names may not be valid Python."""
        known = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))

        def rewritten(match: re.Match[str]) -> str:
            if match["name"] is None and match["ticked"] is None:
                return "**" if match[0] == "^" else match[0]
            return f" _{self._position(match['name'] or match['ticked'])} "

        tokens = (
            rf"""`(?P<ticked>[^`]*)`|"[^"]*"|'[^']*'|\^|(?<![\w.])(?P<name>(?!\d+\b){known})(?![\w.]|\s*\()"""
        )
        return " ".join(re.sub(tokens, rewritten, self.text).splitlines()).strip()

    def truth(self, node: ast.expr) -> Constraint:
        match node:
            case ast.BoolOp(op, values):
                parts, join = (
                    [*map(self.truth, values)],
                    np.logical_and if isinstance(op, ast.And) else np.logical_or,
                )
                return lambda X: reduce(join, (part(X) for part in parts))
            case ast.UnaryOp(ast.Not(), operand):
                inner = self.truth(operand)
                return lambda X: np.logical_not(inner(X))
            case ast.Compare(left, ops, rights):
                parts = [*map(self._comparison, [left, *rights], ops, rights)]
                return lambda X: reduce(np.logical_and, (part(X) for part in parts))
        self._number(node)
        self.refuse("compares nothing. Write it like 'a + b <= 1', and join such parts with and, or and not")

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Constraint:
        if order := _ORDERS.get(type(op)):
            a, b = self._number(left), self._number(right)
            return lambda X: order(a(X), b(X))
        if isinstance(op, ast.Is | ast.IsNot):
            self.refuse("uses is. Write == or != instead")
        j, k = self._categorical(left), self._categorical(right)
        if j is not None and k is not None and j != k and isinstance(op, ast.Eq | ast.NotEq):
            return lambda X: (X[:, j] == X[:, k]) == isinstance(op, ast.Eq)
        if k is not None:
            left, right = right, left
        several = isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.Tuple | ast.List | ast.Set)
        choices = right.elts if several else [right]  # type: ignore[attr-defined]
        if (own := self._categorical(left)) is not None:
            equal = among(own, [self._level(own, choice) for choice in choices])
        else:
            a, others = self._number(left), [*map(self._number, choices)]

            def equal(X: np.ndarray) -> np.ndarray:
                return reduce(np.logical_or, (a(X) == other(X) for other in others), np.zeros(len(X), bool))

        return equal if isinstance(op, ast.Eq | ast.In) else lambda X: ~equal(X)

    def _number(self, node: ast.expr) -> Callable[[np.ndarray], Any]:
        function: Any = None
        match node:
            case ast.Constant(int() | float() as value):
                number = np.float64(value)
                return lambda _: number
            case ast.Name("pi") if not matches("pi", self.names):
                return lambda _: np.pi
            case ast.Name(name):
                k = self._position(name)
                if self._categorical(node) is not None:
                    self.refuse(f"counts with {self.names[k]}, which is text. Compare it with == or != or in")
                return lambda X: X[:, k].astype(float)
            case ast.BinOp(left, op, right):
                function, operands = _ARITHMETIC.get(type(op)), [left, right]
            case ast.UnaryOp(sign, operand):
                function, operands = _ARITHMETIC.get(type(sign)), [operand]
            case ast.Call(ast.Name(name), [_] as operands, []):
                function = _FUNCTIONS.get(name)
            case ast.Call(ast.Name(name), [_, *_] as operands, []) if name in _MIN_MAX:
                function = lambda *values: reduce(_MIN_MAX[name], values)  # noqa: E731
        if function is None:
            self.refuse(
                f"may hold only inputs, numbers, + - * / ^ %, comparisons, and, or, not, and the functions "
                f"{', '.join([*_FUNCTIONS, *_MIN_MAX])}"
            )
        parts = [*map(self._number, operands)]
        return lambda X: function(*(part(X) for part in parts))

    def _position(self, name: str) -> int:
        if found := matches(name, self.names) or matches(name, [f"_{k}" for k in range(len(self.names))]):
            return found[0]
        self.refuse(
            f"names {name!r}, but the inputs are: {listed(self.names)}. Limit an output with --subject-to"
        )

    def _categorical(self, node: ast.expr) -> int | None:
        """The position of the input that the node names, if that has text among its levels."""
        for k, levels in enumerate(self.levels):
            named = isinstance(node, ast.Name) and (node.id == f"_{k}" or matches(node.id, self.names) == [k])
            if named and any(isinstance(level, str) for level in levels or ()):
                return k
        return None

    def _level(self, k: int, node: ast.expr) -> str | float:
        levels = self.levels[k] or ()
        word = str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)
        if isinstance(node, ast.Name) and re.fullmatch(r"_\d+", word):  # a level named like an input
            word = self.names[self._position(word)]
        if found := matches(word, [str(level) for level in levels]):
            return levels[found[0]]
        self.refuse(f"names the level {word!r}, but {self.names[k]} has: {listed(levels)}")
