"""An environment's `config.py`, written anew so that it can be run: only data, and Grid2Op's own classes."""

from __future__ import annotations

import ast
import operator
import re
from importlib import import_module
from pathlib import Path

from powsybl_facts.adapters.formats.grid2op.config import parse_config
from powsybl_facts.adapters.phrases import listing

# The modules of Grid2Op whose classes may be named. Those of the first two may be called with data too.
_MODULES = (
    "Rules",
    "Reward",
    "Action",
    "Observation",
    "Opponent",
    "VoltageControler",
    "operator_attention",
    "l2rpn_utils",
    "Chronics",
)
# Chronics that only read tables.
_READERS = re.compile(r"Multifolder\w*|GridStateFromFile\w*|ReadPypowNetData|ChangeNothing")
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_LONGEST_TEXT = 10_000_000
# What the caller writes itself.
_REPLACED = ("backend", "backend_class", "thermal_limits")


def harmless_config(folder: Path, notes: list[str]) -> str:
    """Source that sets `config`, without its backend and limits. Notes name the entries that need code."""
    names: dict[str, str] = {}
    entries: dict[str, str | None] = {}
    statements = parse_config(folder).body if (folder / "config.py").is_file() else []
    for statement in (inner for s in statements for inner in (s.body if isinstance(s, ast.Try) else [s])):
        target = statement.targets[0] if isinstance(statement, ast.Assign) else None
        if isinstance(statement, ast.ImportFrom) and str(statement.module).split(".")[0] == "grid2op":
            names |= {own.asname or own.name: path for own in statement.names if (path := _class(own.name))}
        elif isinstance(statement, ast.Assign) and isinstance(target, ast.Name):
            value = statement.value
            if target.id == "config" and isinstance(value, ast.Dict):
                pairs = zip(value.keys, value.values, strict=True)
                entries = {str(getattr(key, "value", "**")): _source(item, names) for key, item in pairs}
            elif target.id == "config" and isinstance(value, ast.Call):
                entries = {keyword.arg or "**": _source(keyword.value, names) for keyword in value.keywords}
            else:
                names[target.id] = _source(value, names) or ""
        elif isinstance(statement, ast.Assign) and re.fullmatch(
            r"config\['\w+'\]", ast.unparse(statement.targets[0])
        ):
            entries[ast.unparse(statement.targets[0])[8:-2]] = _source(statement.value, names)
        else:  # It may change whatever it names.
            names |= {node.id: "" for node in ast.walk(statement) if isinstance(node, ast.Name)}
    entries = {key: text for key, text in entries.items() if key not in _REPLACED}
    if computed := [key for key, text in entries.items() if text is None]:
        notes.append(f"config.py is never run, so Grid2Op's defaults stand for {listing(computed, 20)}.")
    kept = "".join(f"    {key!a}: {text},\n" for key, text in entries.items() if text is not None)
    return "".join(f"import grid2op.{module}\n" for module in _MODULES) + f"\nconfig = {{\n{kept}}}\n"


def _class(name: str) -> str | None:
    for module in _MODULES:
        found = getattr(import_module(f"grid2op.{module}"), name, None)
        is_theirs = isinstance(found, type) and found.__module__.startswith("grid2op.")
        if is_theirs and (module != "Chronics" or _READERS.fullmatch(name)):
            return f"grid2op.{module}.{name}"
    return None


def _source(node: ast.expr, names: dict[str, str]) -> str | None:
    """The expression with its names filled in; None if it is anything but data and those classes."""
    try:
        return _spelt(node, names)
    except (ValueError, ArithmeticError, RecursionError):
        return None


def _spelt(node: ast.expr | None, names: dict[str, str]) -> str:
    text = ""
    if isinstance(node, ast.Constant):
        text = ast.unparse(node)
    elif isinstance(node, ast.Name):
        text = names.get(node.id, "")
    elif isinstance(node, ast.List | ast.Tuple):
        items = "".join(f"{_spelt(item, names)}, " for item in node.elts)
        text = f"[{items}]" if isinstance(node, ast.List) else f"({items})"
    elif isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        text = "{" + "".join(f"{_spelt(key, names)}: {_spelt(item, names)}, " for key, item in pairs) + "}"
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        text = repr(-_number(_spelt(node.operand, names)))
    elif isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
        text = repr(_ARITHMETIC[type(node.op)](*(_number(_spelt(n, names)) for n in (node.left, node.right))))
    elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("array", "asarray") and node.args:
        text = _spelt(node.args[0], names)
    elif isinstance(node, ast.Call) and re.fullmatch(
        r"grid2op\.(Rules|Reward)\.\w+", called := _spelt(node.func, names)
    ):
        arguments = [_spelt(argument, names) for argument in node.args]
        arguments += [
            f"{keyword.arg}={_spelt(keyword.value, names)}" for keyword in node.keywords if keyword.arg
        ]
        text = f"{called}({', '.join(arguments)})"
    if not 0 < len(text) < _LONGEST_TEXT:
        raise ValueError
    return text


def _number(text: str) -> float:
    return int(text) if re.fullmatch(r"-?\d+", text) else float(text)
