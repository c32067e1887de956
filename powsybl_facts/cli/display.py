"""Results on a terminal. Users' ids are never read as markup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from powsybl_facts.adapters.output import frames
from powsybl_facts.adapters.phrases import count, listing
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.comparison import ComparisonFile
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.records.timeline import is_staged
from powsybl_facts.adapters.report.comparison import comparison_tables
from powsybl_facts.adapters.report.headline import (
    cured_violations,
    has_life_cycles,
    headline,
    is_comparable,
    own_choice,
    three_totals,
)
from powsybl_facts.adapters.report.wording import figure, kind_of
from powsybl_facts.adapters.results.margin_words import ENDS
from powsybl_facts.adapters.results.transfers import transfer_sentence
from powsybl_facts.api.results import Check, Verification
from powsybl_facts.cli.terminal import printable

if TYPE_CHECKING:
    from powsybl_facts.adapters.grid2op.replay import Replay

_ROWS_SHOWN = 12
_COLOURS = {"good": "green", "partial": "yellow", "bad": "red"}


def _plain(text: object) -> Text:
    return Text(printable(text))


def _say(text: str, style: str = "") -> None:
    """Only a leading line break is ours."""
    spacing = "\n" * text.startswith("\n")
    Console(soft_wrap=True).print(Text(spacing + printable(text[len(spacing) :])), style=style)


def _table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], most: int | None = _ROWS_SHOWN
) -> None:
    """Headers that start with ">" are aligned right."""
    listed = list(rows)
    if not listed:
        return
    columns = [
        Column(h.lstrip(">"), justify="right" if h.startswith(">") else "left", overflow="fold")
        for h in headers
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for row in listed[:most]:
        table.add_row(*map(_plain, row))
    _say(f"\n{title}", "bold")
    console = Console()
    # In a file or a pipe, an id must stay on one line to be found.
    (console if console.is_terminal else Console(width=250)).print(table)
    if most is not None and len(listed) > most:
        _say(f"and {len(listed) - most:,} more")


def _sentences(title: str, sentences: Iterable[str]) -> None:
    _say(f"\n{title}", "bold")
    for sentence in sentences:
        _say(f"- {sentence}")


def _violations(title: str, violations: pd.DataFrame, most: int | None = _ROWS_SHOWN) -> None:
    rows = [
        (
            v.Index,
            v.scenario,
            v.kind.replace("_", " ") + ("" if pd.isna(v.side) else f", side {v.side:.0f}"),
            f"{v.value:,.2f}" * bool(v.unit),
            f"{v.limit:,.2f} {v.unit}" * bool(v.unit),
            v.cause if isinstance(v.cause, str) else "",
        )
        for v in violations.itertuples()
    ]
    width = 6 if any(row[-1] for row in rows) else 5
    _table(
        title,
        ["Element", "Scenario", "Limit on", ">Value", ">Limit", "Cause"][:width],
        (row[:width] for row in rows),
        most,
    )


def _beside(names: dict[str, str]) -> dict[str, str]:
    return {element: f"{name} ({element})" for element, name in names.items()}


def _gains(record: PlanFile | AssessmentFile) -> None:
    saving, year = record.saving, record.benefits
    if is_comparable(record):
        payback = "" if saving.payback_years is None else f", payback in {saving.payback_years:,.2f} years"
        per_hour = f"{saving.operating_per_hour:,.2f} per hour"
        cost = "life-cycle cost" if has_life_cycles(record) else "investment"
        _say(f"Saving      {_money(saving.total, record)} net of the {cost} ({per_hour}{payback})")
        if has_life_cycles(record) and saving.benefit_cost_ratio is not None:
            _say(f"            The benefit-cost ratio is {saving.benefit_cost_ratio:,.2f}.")
        for sentence in saving.placeholders:
            _say(f"            It rests on a placeholder. {sentence}")
    if isinstance(record, PlanFile) and (totals := three_totals(record)):
        _say(f"Totals      {totals}")
    if year and (year.baseline.lost_load_mwh or year.plan.lost_load_mwh):
        _say(
            f"Load shed   {year.plan.lost_load_mwh:,.0f} MWh a year "
            f"({year.baseline.lost_load_mwh:,.0f} without the plan)"
        )


def _money(value: float, record: PlanFile | AssessmentFile) -> str:
    return f"{value:,.0f} {record.study.get('currency') or ''}".rstrip()


def _devices(record: PlanFile) -> None:
    headers = [">Year", "Device", "At", ">Capacity", ">Investment", ">Break-even price", "Id"]
    rows = [
        (
            str(d.year) * is_staged(record.devices),
            kind_of(d),
            d.location_name or d.location,
            f"{figure(d.capacity)} {d.unit}",
            f"{d.investment:,.0f}",
            ""
            if (price := d.justification and d.justification.break_even_price) is None
            else f"{price:,.0f} per {d.unit}",
            d.location if d.location in record.names else "",
        )
        for d in sorted(record.devices, key=lambda device: device.year)
    ]
    kept = [column for column in range(len(headers)) if any(row[column] for row in rows)]
    _table("Build", [headers[column] for column in kept], ([row[column] for column in kept] for row in rows))


def _close(record: PlanFile | AssessmentFile, out: Path) -> None:
    if isinstance(record, PlanFile) and (found := record.stability):
        was = (
            ""
            if found.baseline_load_margin is None
            else f" ({100 * found.baseline_load_margin:z.1f} % without the plan)"
        )
        _say(f"Load margin {100 * found.load_margin:z.1f} %{was}, ended by {ENDS[found.ended_by]}")
    for row in record.transfers:
        _say(f"Transfer    {transfer_sentence(row)}")
    for warning in record.warnings:
        _say(f"warning: {warning}", "yellow")
    brief = headline(record)
    _say(f"\n{brief.verdict.upper()}. {record.message}", f"bold {_COLOURS[brief.tone]}")
    _say(f"The results and {count(len(record.assumptions), 'assumption')} are in {out / 'report.html'}")


def _moved_controls(record: PlanFile) -> int:
    return len(
        {
            (control.kind, control.id)
            for scenario in record.scenarios
            for control in record.snapshots[scenario.snapshot].controls
            if scenario.point.positions[control.kind][control.id] != control.position
        }
    )


def show_plan(record: PlanFile, out: Path) -> None:
    """What to build, where, its cost and saving, and the verdict."""
    if record.status != "not_converged":
        _devices(record)
        cost, cured = record.cost, cured_violations(record)
        is_cure = record.devices and not is_comparable(record)
        _say(f"\n{'Cost of the cure ' if is_cure else 'Investment '} {_money(cost.investment, record)}")
        _say(f"Total cost  {_money(cost.total, record)} (operation {cost.operating_per_hour:,.2f} per hour)")
        _gains(record)
        for sentence in own_choice(record, lambda element: record.names.get(element, element)):
            _say(sentence)
        if moved := _moved_controls(record):
            _say(f"Controls    {count(moved, 'existing control')} moved; see set_points.csv")
        if cured:
            elements = listing(record.names.get(v.element, v.element) for v in cured)
            _say(f"Cures       {count(len(cured), 'violation')}, on {elements}")
        if (series := record.series_check) is not None:
            _say(
                f"All steps   {series.violated_after:,} of {series.steps:,} violate a limit "
                f"({series.violated_before:,} without the plan); "
                f"the saving is {series.saving_per_hour:,.2f} per hour"
            )
        if record.outages:
            outcomes = frames.outages(record.outages)["outcome"].value_counts()
            _say("Outages     " + ", ".join(f"{number:,} {outcome}" for outcome, number in outcomes.items()))
    _violations("Still violated", frames.violations(record.violations).rename(_beside(record.names)))
    _close(record, out)


def show_comparison(record: ComparisonFile, out: Path) -> None:
    """The tables of its page, and the plan of least regret."""
    for table in comparison_tables(record):
        headers = [">" * right + text for text, right in zip(table.headers, table.is_number, strict=True)]
        _table(table.title, headers, table.rows, None)
    for warning in record.warnings:
        _say(f"warning: {warning}", "yellow")
    _say(f"\n{record.message}", "bold")
    _say(f"The results are in {out / 'report.html'}")


def show_assessment(record: AssessmentFile, out: Path) -> None:
    """Hours in violation and cost, without and with the plan, and the worst steps."""
    rows = [
        (
            name,
            f"{t.violated_steps:,}",
            f"{t.violated_hours_per_year:,.1f}",
            f"{t.failed_steps:,}",
            f"{t.operating_per_hour:,.2f}",
        )
        for name, t in (("Without the plan", record.before), ("With the plan", record.after))
    ]
    _table(
        f"{len(record.steps):,} steps", ["", ">Violated", ">Hours a year", ">Failed", ">Cost per hour"], rows
    )
    worst = {step.name: step.after.worst for step in record.steps}
    _violations(
        "Worst steps with the plan",
        frames.violations([v for name in record.worst_steps if (v := worst[name])]),
    )
    _say("")
    _gains(record)
    _close(record, out)


def show_verification(result: Verification) -> None:
    """OpenLoadFlow's findings."""
    _table("Faults", ["Fault"], ([fault] for fault in result.faults))
    _violations("Violations", result.violations)
    if result.unchecked:
        _sentences("Not checked", result.unchecked)
    checks = result.scenarios
    if result.passed:
        errors = checks[["voltage_error_pu", "slack_mismatch_mw"]].astype(float).abs().max()
        _say(
            f"PASSED. OpenLoadFlow confirms {count(len(checks), 'operating point')}: voltages within "
            f"{errors.iloc[0]:.1e} pu, slack within {errors.iloc[1]:.1e} MW.",
            "bold green",
        )
    else:
        cause = (
            "reproduces the plan, but limits are violated"
            if result.reproduced
            else "does not confirm the plan"
        )
        _say(f"\nFAILED. OpenLoadFlow {cause}.", "bold red")


def show_check(result: Check) -> None:
    """What was read, assumed and found wrong."""
    _table(
        "Read", ["Kind", ">Count"], ((kind, f"{number:,}") for kind, number in result.counts.items()), None
    )
    _sentences("Defaults and repairs", result.assumptions)
    _violations("Violations in the snapshot", result.violations.rename(_beside(result.names)), None)
    for warning in result.warnings:
        _say(f"warning: {warning}", "yellow")
    if result.flow_mismatch_pu is None:
        _say(f"\nOpenLoadFlow cannot solve the snapshot ({result.load_flow_status}).", "bold yellow")
        return
    _say(f"\nThe snapshot has {count(len(result.violations), 'violation')}.")
    _say(
        f"Mismatch between our equations and OpenLoadFlow's solution: {result.flow_mismatch_pu:.1e} pu "
        f"in branch flows, {result.balance_mismatch_pu:.1e} pu in bus balances."
    )
    if result.disagreement:
        _say(f"FAILED: {result.disagreement}.", "bold red")


def show_replay(result: Replay) -> None:
    """An episode without and with the plan, and what Grid2Op cannot show."""
    rows = [
        (
            name,
            f"{run.overloaded_steps:,} of {run.solved_steps:,}",
            f"{run.peak_loading_percent:.1f} %",
            f"{run.min_voltage_pu:.3f} to {run.max_voltage_pu:.3f}",
            f"{run.steps_survived:,} of {result.length:,}",
        )
        for name, run in (("Without the plan", result.before), ("With the plan", result.after))
    ]
    headers = ["", ">Overloaded steps", ">Peak loading", ">Voltage (pu)", ">Steps survived"]
    _table(f"Episode {result.episode}".strip(), headers, rows)
    _sentences("Defaults and repairs", result.assumptions)
    _sentences("What Grid2Op cannot see or control", result.limitations)
