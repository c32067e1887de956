"""Evaluate the MATLAB expressions that case files use: arithmetic on matrices, and nothing else."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from powsybl_facts.adapters.formats.matpower.scanner import Scanner, ScriptError, check_row_lengths
from powsybl_facts.core.grid.elements import Ints

MAX_VALUES = 20_000_000
# Of all operands and results in a file together, which bounds its memory and its time.
_MAX_TOTAL_VALUES = 3 * MAX_VALUES
# What a look at a matrix counts for: it takes time, but no memory that stays.
_READING = 0.05

# Two-dimensional, of floats or booleans. Text is a str, a cell array a list and a struct a dict.
Matrix = NDArray[Any]

_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_CONSTANTS |= {"true": True, "false": False}
_ELEMENTWISE: dict[str, Callable[[Matrix], Matrix]] = {
    name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "isinf", "isnan")
}
_ELEMENTWISE |= {"acos": np.arccos, "asin": np.arcsin, "atan": np.arctan}
# From the loosest binding to the tightest; None stands for the range operator.
_OPERATORS: list[dict[str, Callable[[Matrix, Matrix], Matrix]] | None] = [
    {"||": np.logical_or},
    {"&&": np.logical_and},
    {"|": np.logical_or},
    {"&": np.logical_and},
    {
        "==": np.equal,
        "~=": np.not_equal,
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
    },
    None,
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]


def scalar(value: float) -> Matrix:
    """A number as MATLAB holds it."""
    return np.array([[value]])


def _size(value: Any) -> int:
    """In numbers; a cell or a field is as much work as fifty."""
    if isinstance(value, dict | list):
        return sum(50 + _size(part) for part in (value.values() if isinstance(value, dict) else value))
    return getattr(value, "size", 1)


class Evaluator:
    """Reads expressions from a scanner and computes them at once.

    Attributes:
        row_lines: The line of each row of the matrix literal read last.
    """

    def __init__(self, scanner: Scanner, variables: dict[str, Any]) -> None:
        self._scanner = scanner
        self._variables = variables
        self._spaces_separate = False  # true directly inside [] and {}
        self._end: int | None = None  # what `end` stands for in a subscript
        self._total_values = 0.0
        self.row_lines: list[int] = []

    def expression(self, level: int = 0) -> Any:
        """The value of the next expression, taking operators of this level and tighter."""
        if level == len(_OPERATORS):
            return self._signed(self._power)
        operators = _OPERATORS[level]
        value = self.expression(level + 1)
        if operators is None:
            return self._range(value, level + 1) if self._scanner.token.text == ":" else value
        while self._scanner.token.text in operators and not self._starts_element():
            symbol = self._scanner.advance().text
            value = self._combine(symbol, operators[symbol], value, self.expression(level + 1))
        return value

    def matrix(self, value: Any) -> Matrix:
        """The value, which must be numeric."""
        if not isinstance(value, np.ndarray):
            raise self._scanner.error("only numbers are supported here")
        self.count(value.size * _READING)
        return value

    def count(self, values: float) -> None:
        """Add to the values that the file has handled."""
        self._total_values += values
        if self._total_values > _MAX_TOTAL_VALUES:
            raise self._scanner.error(f"the matrices so far exceed the limit of {_MAX_TOTAL_VALUES:,} values")

    def subscripts(self, matrix: Matrix) -> tuple[Ints, Ints]:
        """At `(`: rows and columns, from 0 and shaped to index the matrix."""
        scanner = self._scanner
        scanner.expect("(")
        is_vector = 1 in matrix.shape
        first = self._subscript(matrix.shape[0], end_is_known=not is_vector or matrix.shape[1] == 1)
        if scanner.accept(","):
            rows = np.arange(matrix.shape[0]) if first is None else first
            second = self._subscript(matrix.shape[1])
            columns = np.arange(matrix.shape[1]) if second is None else second
        elif is_vector and first is not None:
            only = np.zeros(1, dtype=np.intp)
            rows, columns = (only, first) if matrix.shape[0] == 1 else (first, only)
        else:
            raise scanner.error("a matrix needs a row and a column subscript")
        if (rows >= matrix.shape[0]).any() or (columns >= matrix.shape[1]).any():
            raise scanner.error(f"a subscript is outside the {matrix.shape[0]} x {matrix.shape[1]} matrix")
        self._check_size(len(rows) * len(columns))
        scanner.expect(")")
        return rows[:, None], columns[None, :]

    def _subscript(self, length: int, end_is_known: bool = True) -> Ints | None:
        if self._scanner.accept(":"):
            return None
        outer_end, self._end = self._end, length if end_is_known else None
        index = self.matrix(self._enclosed()).ravel(order="F")
        self._end = outer_end
        if index.dtype == bool:
            return np.flatnonzero(index)
        if not ((index >= 1) & (index <= MAX_VALUES) & (index == np.round(index))).all():
            raise self._scanner.error("a subscript is not a positive whole number within the matrix")
        return index.astype(np.intp) - 1

    def _enclosed(self) -> Any:
        outer, self._spaces_separate = self._spaces_separate, False
        value = self.expression()
        self._spaces_separate = outer
        return value

    def _starts_element(self) -> bool:
        """In brackets, `1 -2` is two elements where `1 - 2` and `1-2` are one."""
        token = self._scanner.token
        if not (self._spaces_separate and token.follows_space):
            return False
        return token.text == "(" or (token.text in ("+", "-") and not self._scanner.following().follows_space)

    def _check_size(self, size: float) -> None:
        if not size <= MAX_VALUES:
            raise self._scanner.error(f"the result is larger than the limit of {MAX_VALUES:,} values")
        self.count(size)

    def _combine(self, symbol: str, function: Callable[..., Matrix], left: Any, right: Any) -> Matrix:
        left, right = self.matrix(left).astype(float), self.matrix(right).astype(float)
        scalars = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
        if scalars.get(symbol, 1) > 1:
            raise self._scanner.error(f"'{symbol}' between matrices is not supported, only '.{symbol}'")
        try:
            shape = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise self._scanner.error(f"the two sides of '{symbol}' differ in size") from None
        self._check_size(math.prod(shape))
        return function(left, right)

    def _range(self, first: Any, level: int) -> Matrix:
        parts = [first]
        while self._scanner.accept(":"):
            parts.append(self.expression(level))
        if len(parts) > 3 or any(self.matrix(part).size != 1 for part in parts):
            raise self._scanner.error("a range needs two or three single numbers")
        start, *middle, stop = (float(part.item()) for part in parts)
        step = middle[0] if middle else 1.0
        count = max((stop - start) / step + 1 + 1e-10, 0) if step else 0
        self._check_size(count)
        return start + step * np.arange(int(count), dtype=float)[None, :]

    def _signed(self, operand: Callable[[], Any]) -> Any:
        if self._scanner.token.text not in ("-", "+", "~"):
            return operand()
        sign = self._scanner.advance().text
        value = self.matrix(self._signed(operand)).astype(float)
        return value == 0 if sign == "~" else -value if sign == "-" else value

    def _power(self) -> Any:
        value = self._primary()
        while self._scanner.token.text in ("^", ".^", "'", ".'"):
            symbol = self._scanner.advance().text
            if symbol.endswith("^"):
                value = self._combine(symbol, np.power, value, self._signed(self._primary))
            elif not isinstance(value, list):
                value = self.matrix(value).T
        return value

    def _primary(self) -> Any:
        scanner = self._scanner
        token = scanner.token
        if token.kind == "number":
            return scalar(float(scanner.advance().text.lower().replace("d", "e")))
        if token.kind == "string":
            quote = scanner.advance().text[0]
            return token.text[1:-1].replace(quote * 2, quote)
        if token.kind == "name":
            return self._named()
        if token.text == "[":
            return self._matrix_literal()
        if token.text == "{":
            return [cell for row in self._rows("}")[0] for cell in row]
        scanner.expect("(")
        value = self._enclosed()
        scanner.expect(")")
        return value

    def _named(self) -> Any:
        scanner = self._scanner
        token = scanner.advance()
        name = token.text
        if name == "end" and self._end is not None:
            return scalar(float(self._end))
        if name in self._variables:
            value = self._variables[name]
            while isinstance(value, dict) and scanner.accept("."):
                field = scanner.advance().text
                if field not in value:
                    raise ScriptError(token.line, f"'{name}' has no field '{field}'")
                value = value[field]
            if scanner.token.text == "(" and not self._starts_element():
                return self.matrix(value)[self.subscripts(value)]
            self.count(_size(value))
            return value
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        if name not in (*_ELEMENTWISE, "find", "size", "zeros", "ones"):
            raise ScriptError(token.line, f"'{name}' is not a known variable or a supported function")
        scanner.expect("(")
        arguments = [self.matrix(self._enclosed()).astype(float)]
        while scanner.accept(","):
            arguments.append(self.matrix(self._enclosed()).astype(float))
        scanner.expect(")")
        return self._call(name, arguments)

    def _call(self, name: str, arguments: list[Matrix]) -> Matrix:
        first, last = arguments[0], arguments[-1]
        if name in _ELEMENTWISE and len(arguments) == 1:
            self.count(first.size)
            return _ELEMENTWISE[name](first)
        if name == "find" and len(arguments) == 1:
            found = np.flatnonzero(first.ravel(order="F")) + 1.0
            return found[None, :] if first.shape[0] == 1 else found[:, None]
        if name == "size" and len(arguments) == 2 and last.size == 1 and last.item() in (1, 2):
            return scalar(float(first.shape[int(last.item()) - 1]))
        if name in ("zeros", "ones") and len(arguments) == 2 and first.size == last.size == 1:
            rows, columns = max(first.item(), 0), max(last.item(), 0)
            self._check_size(max(rows, 1) * max(columns, 1))
            return np.full((int(rows), int(columns)), float(name == "ones"))
        raise self._scanner.error(f"this use of '{name}' is not supported")

    def _matrix_literal(self) -> Matrix:
        plain = self._scanner.plain_matrix()
        if plain is not None:
            matrix, self.row_lines = plain
            return matrix
        rows, lines = self._rows("]")
        self._check_size(sum(self.matrix(part).size for row in rows for part in row))
        filled = [(row, line) for row, line in zip(rows, lines, strict=True) if any(p.size for p in row)]
        try:
            blocks = [np.hstack([part for part in row if part.size]) for row, _ in filled]
        except ValueError:
            raise self._scanner.error("the parts of a row differ in height") from None
        lines = [line for _, line in filled]
        check_row_lengths([block.shape[1] for block in blocks], lines)
        self.row_lines = [line for block, line in zip(blocks, lines, strict=True) for _ in block]
        return np.vstack(blocks) if blocks else np.empty((0, 0))

    def _rows(self, closing: str) -> tuple[list[list[Any]], list[int]]:
        scanner = self._scanner
        opening = scanner.advance()
        outer, self._spaces_separate = self._spaces_separate, True
        rows: list[list[Any]] = []
        lines = []
        starts_row = True
        while not scanner.accept(closing):
            if scanner.token.kind == "eof":
                raise ScriptError(opening.line, f"'{opening.text}' is never closed; the file is truncated")
            if scanner.accept(";", "\n"):
                starts_row = True
                continue
            if starts_row:
                rows.append([])
                lines.append(scanner.token.line)
                starts_row = False
            rows[-1].append(self.expression())
            ends = scanner.token.text in (";", "\n", closing, "") or scanner.token.follows_space
            if not scanner.accept(",") and not ends:
                raise scanner.unexpected()
        self._spaces_separate = outer
        return rows, lines
