"""The tables and charts that the reports of a plan and of an assessment share."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.iidm.atlas import Atlas
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import (
    BranchProfile,
    BusProfile,
    Device,
    PlanFile,
    ScenarioCheck,
    Violation,
)
from powsybl_facts.adapters.records.timeline import is_staged, standing
from powsybl_facts.adapters.records.transfers import TransferCapability
from powsybl_facts.adapters.report import wording
from powsybl_facts.adapters.report.benefit_parts import congestion_table, energy_table
from powsybl_facts.adapters.report.marks import voltage_margin
from powsybl_facts.adapters.report.plotting import Axis, Chart, Series, plot
from powsybl_facts.adapters.report.table import Cell, Named, Table, named, tabulate
from powsybl_facts.adapters.report.wording import WITH, WITHOUT, amount, number, scientific
from powsybl_facts.adapters.results.transfers import ending

_CHARTED_ROWS = 15


class CommonParts:
    """The parts of one report, each made when its template asks for it."""

    def __init__(self, record: PlanFile | AssessmentFile, atlas: Atlas, file_name: str) -> None:
        self._record, self._atlas, self._file = record, atlas, file_name
        self.devices = sorted(record.devices, key=lambda device: -device.investment)
        self.standing = sorted(standing(record.devices), key=lambda device: -device.investment)
        self.is_staged = is_staged(record.devices)
        self._branches = sorted(record.branches, key=lambda b: -max(b.before_percent, b.after_percent))
        self._buses = sorted(
            record.buses, key=lambda b: min(voltage_margin(b, b.before), voltage_margin(b, b.after))[0]
        )

    def title(self, device: Device) -> str:
        """A device's kind and place, which say more than an id made of UUIDs."""
        return (
            f"{wording.DEVICE_KINDS[device.kind]} at {self._atlas.name(device.location)}"
            + f", enlarged in year {device.year}" * bool(device.enlarges)
        )

    def _device_cell(self, device: Device) -> Cell:
        return Named(self.title(device), device.id)

    def elements(self, violations: Sequence[Violation]) -> str:
        """The first few elements on which there are violations."""
        return listing(self._atlas.name(violation.element) for violation in violations)

    def build_table(self, title: str, most: int) -> Table:
        """What to build and where, the earliest first, and then the dearest."""

        def row(device: Device) -> list[Cell]:
            return [
                wording.kind_of(device),
                self._place(device),
                f"{device.nominal_kv:g}\N{NO-BREAK SPACE}kV",
                wording.capacity(device),
                str(device.year),
                number(device.investment),
            ]

        headers = ["Device", "At", ">Voltage", ">Capacity", ">Year", ">Investment"]
        devices = sorted(self.devices, key=lambda device: device.year)
        return tabulate(title, headers, devices, row, "devices.csv", most)

    def _place(self, device: Device) -> Cell:
        """Its name, with a branch's ends beneath."""
        if not DEVICE_KINDS[device.kind].is_on_line:
            return named(device.location, self._atlas)
        ends = (self._atlas.level_labels[level] for level in self._atlas.levels(device.location))
        return Named(self._atlas.name(device.location), " to ".join(ends))

    def transfer_table(self) -> Table:
        """Each zone's capabilities, and what ends them."""

        def row(own: TransferCapability) -> list[Cell]:
            mw = (
                number(value, 1) for value in (own.required_mw, own.baseline_capability_mw, own.capability_mw)
            )
            ends = (ending(own, self._atlas.name, is_baseline) for is_baseline in (True, False))
            return [own.name, own.direction.capitalize(), own.scenario, *mw, *ends]

        headers = ["Zone", "Direction", "Scenario", ">Required (MW)", f">{WITHOUT} (MW)", f">{WITH} (MW)"]
        headers += [f"{WITHOUT}, ended by", f"{WITH}, ended by"]
        return tabulate("Transfer capabilities", headers, self._record.transfers, row, self._file)

    def benefit_tables(self) -> tuple[Table, Table] | None:
        """The year's energy, and its congestion."""
        benefits = self._record.benefits
        if benefits is None:
            return None
        return energy_table(benefits, self._file), congestion_table(benefits, self._atlas, self._file)

    def violation_table(self, title: str, violations: Sequence[Violation]) -> Table:
        """The worst first."""

        def row(v: Violation) -> list[Cell]:
            return [
                named(v.element, self._atlas),
                v.scenario,
                wording.VIOLATION_KINDS[v.kind] + (f", side {v.side}" if v.side else ""),
                *(amount(figure, v.unit, 2) if v.unit else "" for figure in (v.value, v.limit)),
                amount(excess, "%", 2) if (excess := wording.excess_percent(v)) else "",
                v.cause or "",
            ]

        headers = ["Element", "Scenario", "Limit on", ">Value", ">Limit", ">Beyond by", "Cause"]
        return tabulate(title, headers, wording.worst_first(violations), row, self._file)

    def loading_chart(self) -> Chart | None:
        """The most loaded branches."""
        branches = self._branches[:_CHARTED_ROWS]
        was = [(branch.before_percent, row) for row, branch in enumerate(branches)]
        now = [(branch.after_percent, row) for row, branch in enumerate(branches)]
        return plot(
            "The most loaded branches",
            Axis("Highest loading (% of the limit)"),
            Axis("", rows=[self._atlas.name(branch.element) for branch in branches]),
            [
                Series("", "link", "spans", [end for ends in zip(was, now, strict=True) for end in ends]),
                Series(WITHOUT, "before", "ring", was),
                Series(WITH, "after", "dot", now),
                Series("Limit", "limit", "vertical", [(100, 0)]),
            ],
        )

    def voltage_chart(self) -> Chart | None:
        """The buses that come nearest to the edge of their band."""
        rows = list(enumerate(self._buses[:_CHARTED_ROWS]))
        edges = [
            (v, row + end) for row, bus in rows for v in bus.band if v is not None for end in (-0.45, 0.45)
        ]
        return plot(
            "The buses nearest to their voltage limits",
            Axis("Range of voltage (pu)"),
            Axis("", rows=[self._atlas.name(bus.element) for _, bus in rows]),
            [
                Series(
                    WITHOUT, "before range", "spans", [(v, row - 0.17) for row, b in rows for v in b.before]
                ),
                Series(WITH, "after range", "spans", [(v, row + 0.17) for row, b in rows for v in b.after]),
                Series("Limits", "limit", "spans", edges),
            ],
        )

    def branch_table(self) -> Table:
        """The most loaded first."""

        def row(branch: BranchProfile) -> list[Cell]:
            was, now = branch.before_percent, branch.after_percent
            return [named(branch.element, self._atlas), number(was, 1), number(now, 1), number(now - was, 1)]

        headers = ["Branch", f">{WITHOUT} (%)", f">{WITH} (%)", ">Change (points)"]
        return tabulate("Highest loading by branch", headers, self._branches, row, self._file)

    def bus_table(self) -> Table:
        """Those nearest to their limits first."""

        def row(bus: BusProfile) -> list[Cell]:
            voltages = (number(v, 3) for v in (*bus.band, *bus.before, *bus.after))
            return [named(bus.element, self._atlas), f"{bus.nominal_kv:g}", *voltages]

        headers = ["Bus", ">Nominal (kV)", ">Lower limit", ">Upper limit"]
        headers += [f">{end} {side}" for side in ("without", "with") for end in ("Lowest", "Highest")]
        return tabulate("Voltage by bus (pu)", headers, self._buses, row, self._file)

    def check_table(self) -> Table:
        """OpenLoadFlow's result at each operating point, the failures first."""

        def row(check: ScenarioCheck) -> list[Cell]:
            errors = check.voltage_error_pu, check.angle_error_rad, check.slack_mismatch_mw
            verdict = "Yes" if check.reproduced else "NO"
            return [
                check.scenario,
                verdict,
                *map(scientific, errors),
                number(len(check.violations)),
                " ".join(check.faults),
            ]

        checks = sorted(self._record.verification.scenarios, key=lambda c: (c.reproduced, not c.violations))
        headers = ["Operating point", "Reproduced", ">Voltage error (pu)", ">Angle error (rad)"]
        headers += [">Slack mismatch (MW)", ">Violations", "Faults"]
        return tabulate("By operating point", headers, checks, row, self._file)

    def study_table(self) -> Table:
        """Every key of the study that has a value."""
        settings = list(_settings(self._record.study, ""))
        return tabulate("The study, with its defaults", ["Key", "Value"], settings, list, self._file)


def _settings(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    """Dotted keys; an array of tables gets a row for each of its tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for place, entry in enumerate(value, 1):
                yield f"{prefix}{key}[{place}]", ", ".join(f"{k} = {v}" for k, v in _settings(entry, ""))
        # An empty list of ids means "none", unlike an absent one.
        elif value is not None and (value != [] or key in ("ids", "countries")):
            whole = isinstance(value, float) and value.is_integer()
            yield prefix + key, json.dumps(int(value) if whole else value, ensure_ascii=False)
