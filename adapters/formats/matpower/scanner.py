"""Split MATLAB text into tokens, and read plain numeric matrices in one go."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.elements import Floats

# A quote that follows a value transposes it.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_STRING_OR_COMMENT = re.compile(rf"({_STRING})|(\.\.\.).*|[%#].*")
_TOKEN = re.compile(
    rf"""(?P<space>(?:[^\S\n]|\.\.\.\n)*)
    (?: (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
      | (?P<name>[A-Za-z]\w*)
      | (?P<string>{_STRING})
      | (?P<symbol>\.[*/^']|[=~<>]=|&&|\|\||.|\n)
      | (?P<eof>\Z))""",
    re.VERBOSE,
)
_PLAIN_MATRIX = re.compile(r"((?:[-+0-9.eE\s;,]++|[Ii]nf)*+)\]")
_DECIMAL_COMMA = re.compile(r"[0-9][^\S\n]+-?[0-9]+,[0-9]+|[0-9]+,[0-9]+[^\S\n]+-?[0-9]")


class ScriptError(Exception):
    """A statement that is wrong, or beyond the subset of MATLAB that is understood."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@dataclass(frozen=True)
class Token:
    """A number, name, string or symbol, or the end of the file (`eof`)."""

    kind: str
    text: str
    line: int
    end: int
    follows_space: bool


class Scanner:
    """The tokens of a text, without its comments. `token` is the next one."""

    def __init__(self, text: str) -> None:
        self._text = _without_comments(text)
        self.token = self._scan(0, 1)

    def advance(self) -> Token:
        """Consume the next token."""
        token = self.token
        self.token = self.following()
        return token

    def following(self) -> Token:
        """The token after the next."""
        return self._scan(self.token.end, self.token.line + (self.token.text == "\n"))

    def accept(self, *texts: str) -> bool:
        """Consume the next token if it is one of these."""
        found = self.token.text in texts
        if found:
            self.advance()
        return found

    def expect(self, text: str) -> None:
        """Consume the next token, which must be this one."""
        if not self.accept(text):
            raise self.unexpected()

    def error(self, cause: str) -> ScriptError:
        """An error on the current line."""
        return ScriptError(self.token.line, cause)

    def unexpected(self) -> ScriptError:
        """The error for a token that does not belong here."""
        if self.token.kind == "eof" or self.following().kind == "eof":
            return self.error("the file ends in the middle of a statement; it is truncated")
        shown = "the end of the line" if self.token.text == "\n" else f"'{self.token.text}'"
        return self.error(f"{shown} is not understood here")

    def plain_matrix(self) -> tuple[Floats, list[int]] | None:
        """At `[`: consume a matrix of numbers alone and give it with each row's line; else None."""
        start = self.token
        if self._text.find("]", start.end) < 0:
            raise self.error("the matrix that starts here is never closed; the file is truncated")
        match = _PLAIN_MATRIX.match(self._text, start.end)
        if match is None:
            return None
        body = match.group(1)
        rows, lines = [], []
        for line, text in enumerate(body.split("\n"), start.line):
            if "," in text and (comma := _DECIMAL_COMMA.search(text)):
                shown = " ".join(comma.group().split())
                raise ScriptError(line, f"'{shown}' seems to hold a decimal comma; write a decimal point")
            for row in text.replace(",", " ").split(";"):
                try:
                    numbers = list(map(float, row.split()))
                except ValueError:  # arithmetic, such as 1 - 2
                    return None
                if numbers:
                    rows.append(numbers)
                    lines.append(line)
        check_row_lengths([len(row) for row in rows], lines)
        self.token = self._scan(match.end(), start.line + body.count("\n"))
        return (np.array(rows) if rows else np.empty((0, 0))), lines

    def _scan(self, position: int, line: int) -> Token:
        match = _TOKEN.match(self._text, position)
        assert match is not None and match.lastgroup is not None  # any character is a symbol
        space = match.group("space")
        kind = match.lastgroup
        return Token(kind, match.group(kind), line + space.count("\n"), match.end(), bool(space))


def check_row_lengths(lengths: list[int], lines: list[int]) -> None:
    """Refuse a ragged matrix, naming the first row that differs from most."""
    if len(set(lengths)) > 1:
        usual = max(dict.fromkeys(lengths), key=lengths.count)
        row = next(row for row, length in enumerate(lengths) if length != usual)
        raise ScriptError(lines[row], f"this row has {lengths[row]} values where the others have {usual}")


def _without_comments(text: str) -> str:
    lines = text.split("\n")
    depth = 0
    for number, line in enumerate(lines):
        if depth or "%" in line or "#" in line or "..." in line:
            depth += line.strip() == "%{"
            lines[number] = "" if depth else _STRING_OR_COMMENT.sub(r"\1\2", line)
            depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)
