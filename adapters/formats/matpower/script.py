"""Follow the statements of a `.m` case: assignments and `if`. Nothing in the file is ever executed."""

from __future__ import annotations

from typing import Any

import numpy as np

from powsybl_facts.adapters.formats.matpower.columns import INDEX_FUNCTIONS
from powsybl_facts.adapters.formats.matpower.expressions import Evaluator, scalar
from powsybl_facts.adapters.formats.matpower.scanner import Scanner, ScriptError

_STATEMENT_ENDS = (";", ",", "\n")
_BLOCK_STARTS = ("if", "for", "while", "switch", "try")
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function", "")


def interpret(text: str) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The fields of the case that a `.m` file defines, and the lines of each field's rows.

    Raises:
        ScriptError: At the first statement that cannot be followed exactly.
    """
    case, script = _follow(text, "mpc")
    return case if isinstance(case, dict) else {}, script.lines


def interpret_matrix(text: str, name: str) -> tuple[Any, list[int]]:
    """Likewise what a function returns, or what a script calls `name`; and the lines of its rows."""
    value, script = _follow(text, name)
    return value, script.lines.get(script.outputs[0], [])


def _follow(text: str, name: str) -> tuple[Any, _Script]:
    script = _Script(text, name)
    try:
        with np.errstate(all="ignore"):  # a NaN is refused later, with its row and column
            return script.run(), script
    except RecursionError:
        raise script.scanner.error("the statement is nested too deeply") from None


class _Script:
    def __init__(self, text: str, name: str) -> None:
        self.scanner, self.outputs = Scanner(text), [name]
        self.lines: dict[str, list[int]] = {}
        self._variables: dict[str, Any] = {}
        self._evaluator = Evaluator(self.scanner, self._variables)
        self._returned = False

    def run(self) -> Any:
        scanner = self.scanner
        self._skip_separators()
        outputs = self.outputs = self._signature() if scanner.accept("function") else self.outputs
        self._block()
        if not self._returned:
            scanner.accept("end", "endfunction")
            self._skip_separators()
            if scanner.token.text not in ("", "function"):
                raise scanner.unexpected()
        if len(outputs) > 1:  # version 1 returns the matrices one by one
            return {name: self._variables[name] for name in outputs if name in self._variables} | {
                "version": "1"
            }
        return self._variables.get(outputs[0])

    def _skip_separators(self) -> None:
        while self.scanner.accept(*_STATEMENT_ENDS):
            pass

    def _signature(self) -> list[str]:
        scanner = self.scanner
        outputs = self._names() if scanner.token.text == "[" else [scanner.advance().text]
        while scanner.token.text not in ("\n", ";", ""):
            scanner.advance()
        return outputs or ["mpc"]

    def _names(self) -> list[str]:
        scanner = self.scanner
        scanner.expect("[")
        names = []
        while not scanner.accept("]"):
            if scanner.token.kind != "name" and scanner.token.text != "~":
                raise scanner.unexpected()
            names.append(scanner.advance().text)
            scanner.accept(",")
        return names

    def _block(self) -> None:
        self._skip_separators()
        while not self._returned and self.scanner.token.text not in _BLOCK_ENDS:
            self._statement()
            if not self._returned and self.scanner.token.text not in (*_STATEMENT_ENDS, ""):
                raise self.scanner.unexpected()
            self._skip_separators()

    def _statement(self) -> None:
        scanner = self.scanner
        if scanner.accept("if"):
            self._conditional()
        elif scanner.accept("return"):
            self._returned = True
        elif scanner.accept("define_constants"):
            for constants in INDEX_FUNCTIONS.values():
                self._variables.update({name: scalar(float(number)) for name, number in constants})
        elif scanner.token.text == "[":
            self._column_names()
        elif scanner.token.kind == "name":
            self._assignment()
        else:
            raise scanner.unexpected()

    def _column_names(self) -> None:
        names = self._names()
        self.scanner.expect("=")
        function = self.scanner.token.text
        if len(names) > len(INDEX_FUNCTIONS.get(function, ())):
            raise self.scanner.error(f"'{function}' is not a supported function with {len(names)} results")
        self.scanner.advance()
        for name, (_, number) in zip(names, INDEX_FUNCTIONS.get(function, ()), strict=False):
            self._variables[name] = scalar(float(number))

    def _conditional(self) -> None:
        scanner = self.scanner
        taken = False
        keyword = "if"
        while keyword not in ("end", "endif"):
            if not taken and (keyword == "else" or self._condition()):
                taken = True
                self._block()
                if self._returned:
                    return
            else:
                self._skip_block()
            if scanner.token.text not in ("end", "endif", "else", "elseif"):
                raise scanner.unexpected()
            keyword = scanner.advance().text

    def _condition(self) -> bool:
        value = self._evaluator.matrix(self._evaluator.expression())
        return bool(value.size and value.all())

    def _skip_block(self) -> None:
        scanner = self.scanner
        blocks = brackets = 0
        while scanner.token.kind != "eof" and (blocks or brackets or scanner.token.text not in _BLOCK_ENDS):
            text = scanner.advance().text
            brackets += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if not brackets:
                blocks += (text in _BLOCK_STARTS) - (text in ("end", "endif", "endfor", "endwhile"))

    def _assignment(self) -> None:
        scanner, evaluator = self.scanner, self._evaluator
        start = scanner.advance()
        holder, name = self._variables, start.text
        while scanner.accept("."):
            inner = holder.get(name, {})
            if not isinstance(inner, dict) or scanner.token.kind != "name":
                raise scanner.unexpected()
            holder[name] = dict(inner)  # MATLAB copies on assignment: another variable may share it
            holder, name = holder[name], scanner.advance().text
        if scanner.token.text == "(" and name in holder:
            holder[name] = self._changed(name, evaluator.matrix(holder[name]))
        elif scanner.accept("="):
            evaluator.row_lines = []
            holder[name] = value = evaluator.expression()
            rows = len(value) if isinstance(value, np.ndarray) else 1
            if evaluator.row_lines or name not in self.lines or len(self.lines[name]) != rows:
                is_literal = len(evaluator.row_lines) == rows
                self.lines[name] = evaluator.row_lines if is_literal else [start.line] * rows
        elif scanner.token.kind == "eof":
            raise scanner.unexpected()
        else:
            raise ScriptError(start.line, f"'{name}' is not supported: only assignments and 'if' are")

    def _changed(self, name: str, matrix: np.ndarray) -> np.ndarray:
        scanner, evaluator = self.scanner, self._evaluator
        rows, columns = evaluator.subscripts(matrix)
        scanner.expect("=")
        deletes = (scanner.token.text, scanner.following().text) == ("[", "]")
        value = evaluator.matrix(evaluator.expression())
        shape = (rows.size, columns.size)
        if deletes and not value.size and np.array_equal(columns.ravel(), np.arange(matrix.shape[1])):
            if len(self.lines.get(name, ())) == len(matrix):
                self.lines[name] = np.delete(self.lines[name], rows.ravel()).tolist()
            return np.delete(matrix, rows.ravel(), axis=0)
        if value.size != 1:
            if [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
                raise scanner.error("the two sides of '=' differ in size")
            value = value.reshape(shape)
        changed = matrix.astype(np.result_type(matrix, value))
        changed[rows, columns] = value
        return changed
