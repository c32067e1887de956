"""The bundled example network and its studies."""

from __future__ import annotations

from pathlib import Path

from powsybl_facts.errors import InputError, nearest


def example_files() -> dict[str, Path]:
    """The bundled files, by name."""
    return {
        path.name: path for path in sorted(Path(__file__).parent.iterdir()) if path.suffix in (".m", ".toml")
    }


def example_path(name: str) -> Path:
    """The path of a bundled file, such as "case30.m" or "peak.toml"."""
    files = example_files()
    if name not in files:
        raise InputError(f"'{name}' is not among the examples ({', '.join(files)}){nearest(name, files)}")
    return files[name]
