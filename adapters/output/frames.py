"""The result files' lists as tables."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS
from powsybl_facts.adapters.records import plan as schema
from powsybl_facts.adapters.records.assessment import AssessedStep, AssessmentFile
from powsybl_facts.adapters.records.stability import Stability, StateMargin
from powsybl_facts.adapters.records.transfers import TransferCapability

_JUSTIFICATION = [
    "saving_lost",
    "operating_saving_per_hour",
    "payback_years",
    "benefit_cost_ratio",
    "break_even_price",
    "first_year",
    "first_year_reason",
]

_BY_UNIT = ["generator_range_mw", "stopped_generators", "slack_generators", "scaled_generators"]


def _frame(
    kind: type[schema.Record], records: Sequence[schema.Record], index: str, without: Sequence[str] = ()
) -> pd.DataFrame:
    columns = [name for name in kind.model_fields if name not in without]
    return pd.DataFrame(
        [[getattr(record, name) for name in columns] for record in records], columns=columns
    ).set_index(index)


def _extremes(extremes: Sequence[schema.Extremes | None], prefix: str) -> dict[str, list[Any]]:
    return {
        prefix + name: [getattr(entry, name, None) for entry in extremes]
        for name in schema.Extremes.model_fields
    }


def devices(records: Sequence[schema.Device]) -> pd.DataFrame:
    """One row per device, with its justification."""
    reasons = [device.justification for device in records]
    columns = {name: [getattr(reason, name, None) for reason in reasons] for name in _JUSTIFICATION}
    columns["violations_without"] = [reason and len(reason.violations_without) for reason in reasons]
    return _frame(schema.Device, records, "id", ["justification"]).assign(**columns)


def cash_flow(records: Sequence[schema.CashFlow]) -> pd.DataFrame:
    """One row per year."""
    return _frame(schema.CashFlow, records, "year")


def violations(records: Sequence[schema.Violation]) -> pd.DataFrame:
    """One row per violation, indexed by element."""
    return _frame(schema.Violation, records, "element").astype({"side": "Int64"})


def scenarios(records: Sequence[schema.ScenarioResult]) -> pd.DataFrame:
    """One row per scenario."""
    frame = _frame(
        schema.ScenarioResult,
        records,
        "name",
        ["before", "after", "point", "baseline_positions", "snapshot", "transfer", *_BY_UNIT],
    )
    return frame.assign(
        **_extremes([record.before for record in records], "baseline_"),
        **_extremes([record.after for record in records], ""),
    )


def set_points(record: schema.PlanFile) -> pd.DataFrame:
    """One row per device, new or existing, then per control; one column per scenario."""

    def column(point: schema.OperatingPoint) -> dict[str, float]:
        values = dict(point.set_points)
        for kind, positions in point.positions.items():
            for name in positions:
                if name not in point.set_points:
                    values[f"{name} ({kind})" if name in values else name] = positions[name]
        return values

    return pd.DataFrame({scenario.name: column(scenario.point) for scenario in record.scenarios}).rename_axis(
        "id"
    )


def named_set_points(record: schema.PlanFile, name_of: Callable[[str], str]) -> pd.DataFrame:
    """The same with a first column of names, if the network has any for them."""
    frame, places = set_points(record), {device.id: device.location for device in record.devices}
    kinds = "|".join(CONTROL_KINDS)
    elements = [places.get(row) or re.sub(rf" \(({kinds})\)$", "", row) for row in frame.index]
    if (names := [name_of(element) for element in elements]) != elements:
        frame.insert(0, "name", names, allow_duplicates=True)
    return frame


def generation(record: schema.PlanFile) -> pd.DataFrame:
    """One row per generator and one column per scenario, in MW."""
    return pd.DataFrame(
        {
            s.name: pd.Series(s.point.generator_p_mw, record.snapshots[s.snapshot].generators)
            for s in record.scenarios
        }
    ).rename_axis("id")


def outages(records: Sequence[schema.OutageResult]) -> pd.DataFrame:
    """One row per scenario and contingency."""
    return _frame(schema.OutageResult, records, "name", ["point", "slack_generators"])


def stability(found: Stability | None) -> pd.DataFrame:
    """One row for each scenario that was followed, and one for its worst outage."""
    return _frame(StateMargin, found.states if found else [], "scenario")


def transfers(records: Sequence[TransferCapability]) -> pd.DataFrame:
    """One row per zone, scenario and direction."""
    return _frame(TransferCapability, records, "name")


def curve(selection: schema.Selection) -> pd.DataFrame:
    """One row per number of devices."""
    return _frame(schema.CurvePoint, selection.curve, "devices")


def left_out(selection: schema.Selection) -> pd.DataFrame:
    """One row per site."""
    return _frame(schema.SiteLeftOut, selection.left_out, "location")


def checks(verification: schema.Verification) -> pd.DataFrame:
    """One row per scenario or outage that OpenLoadFlow solved."""
    frame = _frame(schema.ScenarioCheck, verification.scenarios, "scenario", ["faults", "violations"])
    return frame.assign(violations=[len(check.violations) for check in verification.scenarios])


def steps(record: AssessmentFile) -> pd.DataFrame:
    """One row per assessed step: without the plan (`baseline_`), with it, and each device's set point."""
    columns: dict[str, Any] = {}
    for prefix, outcomes in (
        ("baseline_", [s.before for s in record.steps]),
        ("", [s.after for s in record.steps]),
    ):
        columns[prefix + "solved"] = [outcome.solved for outcome in outcomes]
        for name in ("cost_per_hour", "violations"):
            columns[prefix + name] = [
                getattr(outcome, name) if outcome.solved else None for outcome in outcomes
            ]
        columns[prefix + "worst_element"] = [outcome.worst and outcome.worst.element for outcome in outcomes]
        columns |= _extremes([outcome.extremes if outcome.solved else None for outcome in outcomes], prefix)
    for place, device in enumerate(record.devices):
        if not device.enlarges:
            columns[device.id] = [s.set_points[place] if s.after.solved else None for s in record.steps]
    undated = ["year"] * all(step.year is None for step in record.steps)
    frame = _frame(AssessedStep, record.steps, "name", ["before", "after", "set_points", *undated])
    return pd.concat([frame, pd.DataFrame(columns, frame.index)], axis=1)
