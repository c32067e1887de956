"""A plan's load margin beside its baseline's, for the record."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.records.stability import PvCurve, Stability, StateMargin, UnitLimit, UnitReserve
from powsybl_facts.adapters.results.margin_words import margin_sentence
from powsybl_facts.core.grid.arrays import Bools, Floats
from powsybl_facts.core.grid.elements import BASE_MVA, Grid
from powsybl_facts.core.limits import narrowed_band
from powsybl_facts.core.loading import Margin
from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.security.margin import Margins
from powsybl_facts.core.security.outages import NO_LOSS, Loss
from powsybl_facts.core.security.screening import ranges_of
from powsybl_facts.core.security.setup import reactive_ranges
from powsybl_facts.core.security.watching import Watch
from powsybl_facts.core.siting.planner import Outcome

# Outages that are followed in a scenario, where the margin is only stated and where it is required.
_FOLLOWED, _FOLLOWED_IF_REQUIRED = 3, 12
# A margin is worth a warning below this, or below this share of the baseline's.
_LOW_MARGIN, _WELL_UNDER = 0.05, 0.75
# In per unit, of voltage or of reactive power.
_AT_LIMIT = 5e-4


class _Operated:
    """One scenario of a design, as it is written: intact, and after the worst of its severest outages."""

    def __init__(self, problem: Problem, design: Design, index: int, rising: Bools | bool) -> None:
        scenario, operation, guard = design.scenarios[index], design.operations[index], problem.guard
        point, ranges = operation.points[0], np.zeros((2, len(problem.sites)))
        if guard and guard.is_lean:
            pairs = zip(design.scenarios, design.operations, strict=True)
            ranges = ranges_of(problem, design.sizes, [(s, o.points[0]) for s, o in pairs])
        else:  # With no response written, new SVCs keep their output, and the weather bars no unit's share.
            scenario = replace(scenario, p_max=problem.grids[scenario.grid].generators.p_max)
        self.margins = Margins(Watch(problem, scenario, point, ranges), rising)
        self.states, self.tried = [self.margins.of()], list[Loss]()
        if guard and (losses := guard.for_design(problem, scenario.grid, design.sizes)):
            count = _FOLLOWED_IF_REQUIRED if guard.load_margin else _FOLLOWED
            pressing = {cut.key.contingency for cut in point.cuts.each if cut.key.row < 0}
            pressing |= {
                own.contingency for own in operation.outages or () if own.margin or not own.is_solved
            }
            self.tried = self.margins.severest(losses, count, pressing)
            if guard.load_margin:
                others = pressing - {loss.contingency.name for loss in self.tried}
                self.tried += [loss for loss in losses if loss.contingency.name in others]
            self.states.append(self.margins.least(self.tried))


def describe_stability(case: Case, outcome: Outcome, names: list[str], stressed: str) -> Stability | None:
    """In every scenario if a margin is required, else in the stressed one and that with most load.

    Args:
        names: The scenarios in the study's order.
    """
    problem, design, baseline = case.problem, outcome.design, outcome.baseline
    if not design.is_balanced:
        return None
    required, place = case.study.stability.load_margin, {s.name: i for i, s in enumerate(design.scenarios)}
    heaviest = max(design.scenarios, key=lambda s: (not s.transfer, s.load_p.sum(), s.name == stressed)).name
    states, least = list[StateMargin](), None
    for index in (place[name] for name in names if required or name in (stressed, heaviest)):
        scenario = design.scenarios[index]
        grid, rising = problem.grids[scenario.grid], case.rising[scenario.grid]
        now, was = _Operated(problem, design, index, rising), None
        if baseline.operations[index].is_balanced:
            is_same = baseline.operations[index] is design.operations[index]
            was = now if is_same else _Operated(problem, baseline, index, rising)
        for number, margin in enumerate(now.states):
            # A device's own outage may be the only one, and the baseline has no device.
            before = was.states[min(number, len(was.states) - 1)] if was else None
            states.append(_state(grid, scenario.name, margin, before, now.tried * number))
            if least is None or margin.rise < least[0].rise:
                least = margin, states[-1], index, now, was
    assert least is not None
    margin, state, index, now, was = least
    scenario, listed = design.scenarios[index], {own.name for own in case.contingencies}
    loss = next((own for own in now.tried if own.contingency.name == state.outage in listed), NO_LOSS)
    grid, before = problem.grids[scenario.grid], was.margins.of(loss) if was else None
    return Stability(
        **state.model_dump(include={"load_margin", "scenario", "outage", "ended_by", "weakest_buses"}),
        baseline_load_margin=min(
            (own.baseline_load_margin for own in states if own.baseline_load_margin is not None), default=None
        ),
        required=required,
        states=states,
        curves=[
            PvCurve(bus=grid.buses.id[bus], before=_curve(before, bus), after=_curve(margin, bus))
            for bus in margin.weakest
        ],
        units=_units(grid, scenario, design.operations[index].points[0]),
    )


def _state(grid: Grid, scenario: str, now: Margin, was: Margin | None, tried: list[Loss]) -> StateMargin:
    return StateMargin(
        scenario=scenario,
        outage=now.contingency or None,
        load_margin=round(now.rise, 5),
        ended_by=now.end,
        weakest_buses=grid.buses.id[list(now.weakest)].tolist(),
        baseline_load_margin=round(was.rise, 5) if was else None,
        baseline_outage=(was.contingency or None) if was else None,
        outages_tried=[loss.contingency.name for loss in tried],
    )


def _curve(margin: Margin | None, bus: int) -> list[tuple[float, float]]:
    points = sorted(margin.curve.items()) if margin else []
    return [(round(rise, 5), round(float(vm[bus]), 5)) for rise, vm in points]


def _units(grid: Grid, scenario: Scenario, point: Point) -> list[UnitReserve]:
    (low, high), bus = reactive_ranges(grid, scenario, point.p, point.controls), grid.generators.bus
    vm, (vm_min, vm_max) = point.vm[bus], narrowed_band(grid.buses.vm_min, grid.buses.vm_max, grid.margin)
    room: dict[UnitLimit, Floats] = {
        "max_q": high - point.q,
        "min_q": point.q - low,
        "max_v": vm_max[bus] - vm,
        "min_v": vm - vm_min[bus],
    }

    def mvar(values: Floats, unit: int) -> float | None:
        return round(float(values[unit]) * BASE_MVA, 3) if abs(values[unit]) < 1e6 else None

    return [
        UnitReserve(
            id=grid.generators.id[unit],
            voltage_pu=round(float(vm[unit]), 5),
            q_mvar=round(float(point.q[unit]) * BASE_MVA, 3),
            reserve_up_mvar=mvar(room["max_q"], unit),
            reserve_down_mvar=mvar(room["min_q"], unit),
            at_limit=[name for name, left in room.items() if left[unit] < _AT_LIMIT],
        )
        for unit in np.flatnonzero(scenario.units_on()).tolist()
    ]


def stability_warnings(found: Stability | None) -> list[str]:
    """One if the margin is low, or if the plan spends much of the baseline's."""
    if found is None or found.load_margin >= max(
        _LOW_MARGIN, _WELL_UNDER * (found.baseline_load_margin or 0)
    ):
        return []
    advice = "" if found.required else " To plan for a margin, set stability.load_margin."
    return [margin_sentence(found) + advice]
