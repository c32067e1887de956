"""Grid2Op environments that are given by their name, or as an object. Nothing is downloaded or imported."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from powsybl_facts.adapters.formats.grid2op.config import is_grid2op_environment


@dataclass(frozen=True)
class OpenEnvironment(os.PathLike[str]):
    """The folder of an environment object, with what may have been changed in it since it was made.

    Attributes:
        limits: Amperes by branch.
        parameters: A copy of its `Parameters`.
    """

    folder: str
    limits: dict[str, float]
    parameters: Any

    def __fspath__(self) -> str:
        return self.folder

    def __str__(self) -> str:
        return self.folder


def with_environment_found(source: Any) -> Any:
    """The folder of an environment object, or of an installed one's name. Any other source stays as it is."""
    if callable(getattr(source, "get_thermal_limit", None)) and not isinstance(source, type):
        environment = getattr(source, "current_env", source)  # of several mixes
        limits = dict(
            zip(map(str, environment.name_line), map(float, environment.get_thermal_limit()), strict=True)
        )
        return OpenEnvironment(environment.get_path_env(), limits, environment.parameters)
    if not isinstance(source, str | Path) or Path(source).is_absolute() or os.path.lexists(source):
        return source
    folders = (home / source for home in _homes() if source)
    return next(
        (path for path in folders if any(map(is_grid2op_environment, [path, *path.glob("*")]))), source
    )


def _homes() -> list[Path]:
    """Where Grid2Op keeps its downloads, then the short samples that it comes with."""
    homes = [Path("~/data_grid2op").expanduser()]
    with suppress(OSError, ValueError, LookupError, TypeError):
        homes = [Path(json.loads(Path("~/.grid2opconfig.json").expanduser().read_bytes())["data_path"])]
    package = find_spec("grid2op")
    return homes + [Path(folder, "data") for folder in (package and package.submodule_search_locations) or ()]
