"""FACTS planning for PowSyBl: where to build SVCs and series compensators, how large, and what that saves."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from powsybl_facts.adapters.grid2op.devices import WithDevices
    from powsybl_facts.adapters.study.reading import read_study
    from powsybl_facts.adapters.study.schema import Study
    from powsybl_facts.api.assessing import assess
    from powsybl_facts.api.checking import check
    from powsybl_facts.api.comparing import Comparison, compare
    from powsybl_facts.api.grid2op import export_grid2op, replay
    from powsybl_facts.api.planning import plan
    from powsybl_facts.api.results import Assessment, Check, Plan, Verification
    from powsybl_facts.api.using import apply, read_plan, verify
    from powsybl_facts.errors import FactsError, InputError, SolveError
    from powsybl_facts.networks import example_path

__all__ = [
    "Assessment",
    "Check",
    "Comparison",
    "FactsError",
    "InputError",
    "Plan",
    "SolveError",
    "Study",
    "Verification",
    "WithDevices",
    "apply",
    "assess",
    "check",
    "compare",
    "example_path",
    "export_grid2op",
    "plan",
    "read_plan",
    "read_study",
    "replay",
    "verify",
]

# Imported on first use, so that `--help` and worker processes do not load pypowsybl.
_MODULES = {
    "adapters.grid2op.devices": ["WithDevices"],
    "adapters.study.reading": ["read_study"],
    "adapters.study.schema": ["Study"],
    "api.assessing": ["assess"],
    "api.checking": ["check"],
    "api.comparing": ["Comparison", "compare"],
    "api.grid2op": ["export_grid2op", "replay"],
    "api.planning": ["plan"],
    "api.using": ["apply", "read_plan", "verify"],
    "api.results": ["Assessment", "Check", "Plan", "Verification"],
    "errors": ["FactsError", "InputError", "SolveError"],
    "networks": ["example_path"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            import_module(f"{__name__}.adapters")  # It prepares for pypowsybl's import.
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
