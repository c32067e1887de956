"""The part of a plan's study that bears on the written network."""

from __future__ import annotations

from typing import Any

from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.years import in_year
from powsybl_facts.errors import InputError

_SECTIONS = (
    "limits",
    "security",
    "stability",
    "transfer",
    "series",
    "output",
    "controls",
    "value_of_lost_load",
)
_CRITERIA = ("reactive_reserve", "voltage_move")
# A plan records every key, so one without these was made when they did not restrict it.
_BEFORE_THESE_KEYS = {"plausible_min_pu": 0.0, "plausible_max_pu": 1e3, "low_temporary": "ignore"}


def study_of(plan: PlanFile) -> Study:
    """The limits, device bounds and output settings. No file that the study names is opened."""
    units = plan.study.get("generators")
    criteria = {key: units[key] for key in _CRITERIA if isinstance(units, dict) and key in units}
    return _study({key: plan.study[key] for key in _SECTIONS if key in plan.study} | {"generators": criteria})


def whole_study_of(plan: PlanFile) -> Study:
    """With every table."""
    return _study(dict(plan.study))


def with_groups(study: Study, groups: tuple[str, ...]) -> Study:
    """The study with a scenario's choice of limit groups."""
    return study.model_copy(update={"limits": study.limits.model_copy(update={"groups": groups})})


def has_scenarios(plan: PlanFile) -> bool:
    """Otherwise the snapshot was planned as it stood."""
    return any(plan.study.get(key) for key in ("scenario", "sampling", "time_series"))


def _study(keys: dict[str, Any]) -> Study:
    try:
        if isinstance(keys.get("limits"), dict):
            keys["limits"] = _BEFORE_THESE_KEYS | keys["limits"]
        return Study(**keys)
    except InputError as error:
        raise InputError(*(f"the plan's study: {fault}" for fault in error.faults)) from None


def limit_groups_of(plan: PlanFile) -> dict[str | None, tuple[str, ...]]:
    """The groups of limits by name of the scenarios that choose their own, and under None the others'."""
    groups: dict[str | None, tuple[str, ...]] = {None: study_of(plan).limits.groups}
    for number, entry in enumerate(plan.study.get("scenario") or (), start=1):
        if isinstance(entry, dict) and entry.get("limit_groups") is not None:
            name = entry.get("name") or f"scenario-{number}"
            names = [name, *(in_year(name, snapshot.year) for snapshot in plan.snapshots)]
            groups |= dict.fromkeys(names, tuple(entry["limit_groups"]))
    derived = [s for s in plan.scenarios if s.transfer and s.transfer.scenario in groups]
    return groups | {s.name: groups[s.transfer.scenario] for s in derived if s.transfer}
