"""The tables and charts of an assessment's report. None of them grows with the number of steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from powsybl_facts.adapters.iidm.atlas import Atlas
from powsybl_facts.adapters.records.assessment import (
    AssessedStep,
    AssessedTotals,
    AssessmentFile,
    StepOutcome,
)
from powsybl_facts.adapters.records.plan import Device, Extremes
from powsybl_facts.adapters.report import wording
from powsybl_facts.adapters.report.common_parts import CommonParts
from powsybl_facts.adapters.report.plotting import Axis, Chart, Series, plot
from powsybl_facts.adapters.report.table import Cell, Table, tabulate
from powsybl_facts.adapters.report.wording import WITH, WITHOUT, amount, number

_CURVE_POINTS = 400
_MOST_STEPS = 200
_TIME_AXIS = Axis("Share of the time (%)")


def duration_curve(
    samples: Sequence[tuple[float | None, float]], is_rising: bool = False
) -> list[tuple[float, float]]:
    """Values against the percentage of the time for which they are reached; both extremes are kept.

    Args:
        samples: Each step's value (None for none) and weight.
        is_rising: Start from the lowest value, where that is the worst.
    """
    known = sorted(((value, weight) for value, weight in samples if value is not None), reverse=not is_rising)
    if not known:
        return []
    values, weights = np.array(known).T
    elapsed = np.cumsum(weights if weights.any() else np.ones(len(weights)))
    shares = np.linspace(0, 1, _CURVE_POINTS)
    places = np.searchsorted(elapsed, shares * elapsed[-1])
    places[-1] = len(values) - 1
    return list(zip((100 * shares).tolist(), values[places].tolist(), strict=True))


class AssessmentParts(CommonParts):
    """The parts of an assessment's report."""

    def __init__(self, record: AssessmentFile, atlas: Atlas) -> None:
        super().__init__(record, atlas, "assessment.json")
        self._assessment, self._steps = record, record.steps
        self._solved = [step for step in record.steps if step.after.solved]
        self._column = {device.id: column for column, device in enumerate(record.devices)}

    def totals_table(self) -> Table:
        """Violations and cost over all steps."""
        lines: list[tuple[str, Callable[[AssessedTotals], str]]] = [
            (f"Steps in violation, of {len(self._steps):,}", lambda t: number(t.violated_steps)),
            ("Share of the time in violation", lambda t: amount(100 * t.violated_share, "%", 2)),
            ("Hours a year in violation", lambda t: number(t.violated_hours_per_year, 1)),
            ("Steps with no operating point", lambda t: number(t.failed_steps)),
            ("Operating cost, mean per hour", lambda t: number(t.operating_per_hour, 2)),
        ]
        was, now = self._assessment.before, self._assessment.after
        headers = ["Over all steps", f">{WITHOUT}", f">{WITH}"]
        return tabulate("", headers, lines, lambda line: [line[0], line[1](was), line[1](now)], self._file)

    def duration_charts(self) -> list[Chart | None]:
        """Loading, saving and voltages over the solved steps."""

        def both(value: Callable[[Extremes], float | None], is_rising: bool = False) -> list[Series]:
            was = [(value(s.before.extremes), s.weight) for s in self._steps if s.before.solved]
            now = [(value(s.after.extremes), s.weight) for s in self._solved]
            return [
                Series(WITHOUT, "before", "line", duration_curve(was, is_rising)),
                Series(WITH, "after", "line", duration_curve(now, is_rising)),
            ]

        limit = Series("Limit", "limit", "horizontal", [(0, 100)])
        savings = [
            (s.before.cost_per_hour - s.after.cost_per_hour, s.weight)
            for s in self._solved
            if s.before.solved
        ]
        saving = Series("Cost without the plan less cost with it", "after", "line", duration_curve(savings))
        loading, voltage = Axis("Loading (% of the limit)"), Axis("Voltage (pu)")
        return [
            plot(
                "The most loaded branch", _TIME_AXIS, loading, [*both(lambda e: e.max_loading_percent), limit]
            ),
            plot("Saving in operation", _TIME_AXIS, Axis("Saving per hour"), [saving]),
            plot("The lowest voltage", _TIME_AXIS, voltage, both(lambda e: e.min_voltage_pu, is_rising=True)),
            plot("The highest voltage", _TIME_AXIS, voltage, both(lambda e: e.max_voltage_pu)),
        ]

    def set_point_chart(self, device: Device) -> Chart | None:
        """The duration curve of a device's set point."""
        column = self._column[device.id]
        curve = duration_curve([(step.set_points[column], step.weight) for step in self._solved])
        series = [
            Series("Set point", "after", "line", curve),
            Series("Capacity", "limit", "horizontal", [(0, -device.capacity), (0, device.capacity)]),
        ]
        return plot(self.title(device), _TIME_AXIS, Axis(wording.SET_POINTS[device.kind]), series, height=190)

    def device_table(self) -> Table:
        """Every device, and how much of it is used."""
        set_points = np.array([step.set_points for step in self._solved])
        weights = np.array([step.weight for step in self._solved])

        def row(device: Device) -> list[Cell]:
            cells = [
                self._device_cell(device),
                wording.capacity(device),
                number(device.investment),
            ]
            if not weights.any():
                return [*cells, "", "", ""]
            own = set_points[:, self._column[device.id]]
            full = np.average(np.abs(own) >= 0.99 * device.capacity, weights=weights)
            return [
                *cells,
                amount(own.min(), device.unit, 2),
                amount(own.max(), device.unit, 2),
                number(100 * full, 1),
            ]

        headers = ["Device", ">Capacity", ">Investment", ">Lowest set point", ">Highest set point"]
        return tabulate(
            "All devices",
            [*headers, ">Time within 1 % of capacity (%)"],
            self.standing,
            row,
            self._file,
            len(self.devices),
        )

    def violated_table(self) -> Table:
        """The steps with a violation: the worst first, then the others that the plan fails in."""
        rank = {name: place for place, name in enumerate(self._assessment.worst_steps)}

        def excess(outcome: StepOutcome) -> float:
            return (wording.excess_percent(outcome.worst) or 0.0) if outcome.worst else -1.0

        steps = sorted(
            (step for step in self._steps if step.before.violations or step.after.violations),
            key=lambda step: (rank.get(step.name, len(rank)), -excess(step.after), -excess(step.before)),
        )
        return self._step_table("The worst steps", steps)

    def failed_table(self) -> Table:
        """The steps with no operating point, without or with the plan."""
        failed = [step for step in self._steps if not (step.before.solved and step.after.solved)]
        return self._step_table("Failed steps", failed)

    def _step_table(self, title: str, steps: Sequence[AssessedStep]) -> Table:
        def state(outcome: StepOutcome) -> str:
            if not outcome.solved:
                return "No operating point"
            if (v := outcome.worst) is None:
                return "Limits hold"
            more = f", and {outcome.violations - 1:,} more" * (outcome.violations > 1)
            amounts = (
                f"{amount(v.value, v.unit, 2)} against {number(v.limit, 2)}" if v.unit else "no solution"
            )
            return f"{self._atlas.name(v.element)}: {amounts}{more}"

        def row(step: AssessedStep) -> list[Cell]:
            return [step.name, number(step.load_mw, 1), state(step.before), state(step.after)]

        return tabulate(title, ["Step", ">Load (MW)", WITHOUT, WITH], steps, row, "steps.csv", _MOST_STEPS)
