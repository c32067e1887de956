"""Keeps the user's PowSyBl configuration out of every import, export and load flow.

The command hides the configuration from Java altogether. A library may not, since the caller's own use of
pypowsybl relies on it, so every call states PowSyBl's built-in defaults instead.
"""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pypowsybl
import pypowsybl.network as pn

from powsybl_facts.adapters.iidm.runtime import NO_CONFIGURATION, OPTIONS, configuration_folders
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.errors import InputError

_EXCHANGE = "import-export-parameters-default-value"
_MODULES = (
    _EXCHANGE,
    "import",
    "load-flow",
    "load-flow-default-parameters",
    "open-loadflow-default-parameters",
    "security-analysis",
    "security-analysis-default-parameters",
    "open-security-analysis-default-parameters",
    "limit-violation-default-filter",
)
_BOUNDARY = "iidm.import.cgmes.boundary-location"
_PRINT_DEFAULTS = f"import json, {__name__} as own; print(json.dumps(own.exchange_defaults()))"

_counting = threading.Lock()
_settings_before: list[bool] = []


@contextmanager
def built_in_defaults() -> Iterator[None]:
    """Make and use load-flow parameters inside this block. Blocks may overlap, in any threads."""
    with _counting:
        _settings_before.append(pypowsybl.is_config_read())
        pypowsybl.set_config_read(False)
    try:
        yield
    finally:
        with _counting:
            pypowsybl.set_config_read(_settings_before.pop())


def exchange_parameters(given: Mapping[str, str] | None = None) -> dict[str, str]:
    """For any importer or exporter: these, and the built-in value of all that the configuration changes."""
    return _overridden() | dict(given or {})


def configuration_warnings() -> list[str]:
    """That the user's own PowSyBl is set up differently from the one that checks a plan."""
    return [
        f"The PowSyBl configuration in {source} sets {listing(modules, most=len(_MODULES))}. This result "
        "uses PowSyBl's defaults instead, so your own import or analysis of the network may differ from it."
        for source, modules in _configured().items()
    ]


def exchange_defaults() -> dict[str, str]:
    """What importers and exporters use in this process where a call says nothing."""
    tables = [pn.get_import_parameters(name) for name in pn.get_import_formats()]
    tables += [pn.get_export_parameters(name) for name in pn.get_export_formats()]
    defaults = {}
    for row in (row for table in tables for row in table.itertuples()):
        # By default every extension is included, but an empty list would include none.
        is_all = row.Index.endswith("included.extensions") and not row.default
        defaults[row.Index] = (row.possible_values if is_all else row.default).strip("[]").replace(", ", ",")
    return defaults


def _configured() -> dict[str, list[str]]:
    """By file, the modules in it that bear on a result. Java also takes them from MODULE__KEY variables."""
    prefixes = {name.partition("__")[0] for name in os.environ if "__" in name}
    found = {"the environment": [name for name in _MODULES if name.upper().replace("-", "_") in prefixes]}
    for folder in configuration_folders():
        for file in (folder / "config.yml", folder / "config.xml"):
            text = _text(file)
            found[file.name] = found.get(file.name, []) + [
                name for name in _MODULES if re.search(rf"^\s*[\"']?{name}[\"']?\s*:|<{name}>", text, re.M)
            ]
        found |= {f"{name}.properties": [name] for name in _MODULES if _text(folder / f"{name}.properties")}
    return {source: modules for source, modules in found.items() if modules}


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


@cache
def _overridden() -> dict[str, str]:
    """pypowsybl shows only the configured defaults, so a process with no configuration is asked for its."""
    # The boundary set in PowSyBl's usual folder is data, and is read only for a model that lacks its own.
    usual = [path for folder in configuration_folders() if (path := folder / "CGMES" / "boundary").is_dir()]
    boundary = {_BOUNDARY: str(usual[0])} if usual else {}
    sources, options = _configured(), os.environ.get(OPTIONS, "")
    if NO_CONFIGURATION in options:
        sources = {source: own for source, own in sources.items() if source == "the environment"}
    if not any(_EXCHANGE in modules for modules in sources.values()):
        return boundary
    prefix = _EXCHANGE.upper().replace("-", "_")
    clean = {name: value for name, value in os.environ.items() if not name.startswith(prefix)}
    clean[OPTIONS] = f"{options} {NO_CONFIGURATION}".strip()
    command = [sys.executable, "-P", "-c", _PRINT_DEFAULTS]
    asked = subprocess.run(command, env=clean, capture_output=True, text=True, check=False)
    if asked.returncode:
        raise InputError(f"{listing(sources)}: {_EXCHANGE} cannot be set aside; remove it for this run")
    built_in, here = json.loads(asked.stdout.splitlines()[-1]), exchange_defaults()
    return {name: value for name, value in built_in.items() if here.get(name) != value} | boundary
