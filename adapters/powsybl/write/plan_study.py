"""The part of a plan's study that bears on the written network."""

from __future__ import annotations

from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import InputError

_SECTIONS = ("limits", "security", "series", "output")


def study_of(plan: PlanFile) -> Study:
    """The limits, device bounds and output settings. No file that the study names is opened."""
    try:
        return Study(**{key: plan.study[key] for key in _SECTIONS if key in plan.study})
    except InputError as error:
        raise InputError(*(f"the plan's study: {fault}" for fault in error.faults)) from None
