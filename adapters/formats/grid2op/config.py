"""The data in an environment's `config.py`, which is parsed and never run."""

from __future__ import annotations

import ast
import warnings
from pathlib import Path
from typing import Any

from powsybl_facts.adapters.files.text import read_text
from powsybl_facts.errors import InputError

_MAX_CONFIG_BYTES = 10_000_000


def parse_config(folder: Path) -> ast.Module:
    """The statements of the file."""
    path = folder / "config.py"
    try:
        with warnings.catch_warnings(action="ignore"):  # about escapes in the file's strings
            return ast.parse(read_text(path, max_bytes=_MAX_CONFIG_BYTES))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{path}: not valid Python: {error}") from None


def config_value(folder: Path, key: str) -> Any:
    """An entry of the `config` dictionary; None if the entry or the file is absent.

    The entry may be a literal, `np.array` of one, or a name that is set once to such a value.

    Raises:
        InputError: If only running the file would tell the value.
    """
    path = folder / "config.py"
    if not path.is_file():
        return None
    module = parse_config(folder)

    def computed(node: ast.AST) -> InputError:
        return InputError(
            f"{path}, line {getattr(node, 'lineno', 1)}: '{key}' depends on code, and config.py is "
            "never run; write its value out as a plain list or dictionary"
        )

    def definition(name: str, user: ast.AST) -> ast.expr:
        """The value given to a name, provided that no other statement can change it."""
        values = []
        for statement in module.body:
            if _assigned_name(statement) == name:
                values.append(statement.value)  # type: ignore[attr-defined]
            elif _may_change(statement, name, key):
                raise computed(statement)
        if len(values) != 1:
            raise computed(values[-1] if values else user)
        return values[0]

    last = module.body[-1] if module.body else None
    if isinstance(last, ast.Assign) and ast.unparse(last.targets[0]) == f"config[{key!r}]":
        node = last.value  # as an export changes an entry
    else:
        node = _entry(definition("config", module), key)
    if isinstance(node, ast.Name):
        node = definition(node.id, node)
    if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("array", "asarray") and node.args:
        node = node.args[0]
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError, RecursionError):
        raise computed(node) from None


def _entry(config: ast.expr, key: str) -> ast.expr:
    """The entry's expression. Where there is no telling, the expression that hides it."""
    if isinstance(config, ast.Dict):
        names = [getattr(name, "value", None) for name in config.keys]
        pairs = list(zip(names, config.values, strict=True))
    elif isinstance(config, ast.Call) and getattr(config.func, "id", "") == "dict" and not config.args:
        pairs = [(keyword.arg, keyword.value) for keyword in config.keywords]
    else:
        return config
    for name, value in reversed(pairs):
        if name == key:
            return value
        if name is None:  # `**others` may hold it
            return ast.copy_location(ast.Starred(value), value)
    return ast.Constant(None)


def _assigned_name(statement: ast.stmt) -> str | None:
    if isinstance(statement, ast.Assign) and len(statement.targets) == 1:
        return getattr(statement.targets[0], "id", None)
    if isinstance(statement, ast.AnnAssign) and statement.value is not None:
        return getattr(statement.target, "id", None)
    return None


def _may_change(statement: ast.stmt, name: str, key: str) -> bool:
    """Whether it uses the name, other than for another entry of `config` or inside its definition."""
    if _assigned_name(statement) == "config":
        return False
    uses = 0
    for node in ast.walk(statement):
        uses += isinstance(node, ast.Name) and node.id == name
        if isinstance(node, ast.Subscript) and name == "config" == getattr(node.value, "id", None):
            uses -= isinstance(node.slice, ast.Constant) and node.slice.value != key
    return uses > 0


def is_grid2op_environment(path: Path) -> bool:
    """Whether this is the folder of a Grid2Op environment."""
    has_grid = (path / "grid.json").is_file() or (path / "grid.xiidm").is_file()
    return has_grid and ((path / "config.py").is_file() or (path / "chronics").is_dir())
