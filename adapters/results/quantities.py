"""The core's per-unit results as the plan file's physical quantities."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.iidm.violations import amperes
from powsybl_facts.adapters.records import plan as schema
from powsybl_facts.core.grid.elements import BASE_MVA, FlowKind, Grid
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.limits import Quantity, slack_generators
from powsybl_facts.core.loading import Breach, Envelope, Stress
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.operation import Operation


def violation(grid: Grid, scenario: str, breach: Breach, cause: str | None = None) -> schema.Violation:
    """A breach with its element's id and its own unit."""
    index, side = breach.element, None
    kind: schema.ViolationKind
    if breach.quantity is Quantity.FLOW:
        flows = grid.flow_limits
        branch, side = flows.branch[index], int(flows.side[index])
        element, kv = (
            grid.branches.id[branch],
            grid.buses.nominal_kv[(grid.branches.fr, grid.branches.to)[flows.end[index]][branch]],
        )
        if flows.kind[index] == FlowKind.CURRENT:
            kind, unit, scale = "current", "A", float(amperes(BASE_MVA, kv))
        elif flows.kind[index] == FlowKind.ACTIVE_POWER:
            kind, unit, scale = "active_power", "MW", BASE_MVA
        else:
            kind, unit, scale = "apparent_power", "MVA", BASE_MVA
    elif breach.quantity is Quantity.VOLTAGE:
        kind = "high_voltage" if breach.value > breach.bound else "low_voltage"
        element, unit, scale = grid.buses.id[index], "kV", grid.buses.nominal_kv[index]
    elif breach.quantity in (Quantity.STEP, Quantity.TARGET):
        kind = "voltage_step" if breach.quantity is Quantity.STEP else "voltage_move"
        element, unit, scale = grid.buses.id[index], "kV", grid.buses.nominal_kv[index]
    elif breach.quantity is Quantity.RESERVE:
        element, kind, unit, scale = grid.generators.id[index], "reactive_reserve", "Mvar", BASE_MVA
    elif breach.quantity is Quantity.TRANSFER:
        element, kind, unit, scale = scenario, "transfer", "MW", BASE_MVA
    elif breach.quantity is Quantity.ANGLE:
        element, kind, unit, scale = grid.branches.id[index], "angle", "deg", math.degrees(1)
    elif breach.quantity is Quantity.SLACK_P:
        element, kind, unit, scale = grid.generators.id[index], "generator_p", "MW", BASE_MVA
    else:
        element, kind, unit, scale = grid.generators.id[index], "generator_q", "Mvar", BASE_MVA
    value, limit = float(breach.value * scale), float(breach.bound * scale)
    return schema.Violation(
        scenario=scenario,
        element=element,
        kind=kind,
        side=side,
        value=value,
        limit=limit,
        unit=unit,
        cause=cause,
    )


def imbalance(grid: Grid, scenario: str, operation: Operation, cause: str | None) -> schema.Violation:
    """The bus whose power could not be balanced by most."""
    is_reactive, bus = divmod(operation.mismatch_at, len(grid.buses.id))
    return schema.Violation(
        scenario=scenario,
        element=grid.buses.id[bus],
        kind="balance",
        value=operation.mismatch * BASE_MVA,
        limit=0.0,
        unit="Mvar" if is_reactive else "MW",
        cause=cause,
    )


def extremes(stress: Stress | None) -> schema.Extremes:
    """The worst values of a point; zeros if there is none."""
    if stress is None:
        return schema.Extremes(max_loading_percent=None, min_voltage_pu=0.0, max_voltage_pu=0.0)
    loading = None if stress.max_loading is None else 100 * stress.max_loading
    return schema.Extremes(
        max_loading_percent=loading, min_voltage_pu=stress.vm_min, max_voltage_pu=stress.vm_max
    )


def positions(
    problem: Problem, scenario: Scenario, point: Point, device_ids: dict[int, str], with_held: bool = False
) -> dict[str, dict[str, float]]:
    """Where the point has each control and each new device that moves in steps, by kind of control.

    Those that are held move only after an outage.
    """
    found, sites = defaultdict[str, dict[str, float]](dict), problem.sites
    for control, setting in zip(problem.grids[scenario.grid].controls.each, point.controls, strict=True):
        if (steps := control.steps) and (with_held or control.low < control.high):
            step = steps.nearest(setting)
            found[control.kind] |= {name: float(own[step]) for name, own in steps.position.items()}
    for site, name in device_ids.items():
        if (kind := DEVICE_KINDS[sites.kind[site]].operated_as) and sites.index[scenario.grid, site] >= 0:
            found[kind][name] = float(round(point.settings[site] / sites.section[site]))
    return dict(found)


def owned_controls(grid: Grid) -> list[schema.OwnedControl]:
    """The controls that move in steps, element by element."""
    return [
        schema.OwnedControl(kind=c.kind, id=name, position=own[c.steps.own], low=own.min(), high=own.max())
        for c in grid.controls.each
        if c.steps
        for name, own in c.steps.position.items()
    ]


def operating_point(
    problem: Problem, scenario: Scenario, point: Point, device_ids: dict[int, str], with_buses: bool = True
) -> schema.OperatingPoint:
    """A point's set points, given the id of the device at each built site. Outages leave out the loads."""
    grid, sites = problem.grids[scenario.grid], problem.sites
    kv, lost = point.vm * grid.buses.nominal_kv, scenario.outage.lost if scenario.outage else ()
    record = schema.OperatingPoint(
        generator_p_mw=(point.p * BASE_MVA).tolist(),
        generator_q_mvar=(point.q * BASE_MVA).tolist(),
        generator_v_kv=kv[grid.generators.bus].tolist(),
        set_points={},
        svc_v_kv={},
    )
    for site, name in device_ids.items():
        kind, index = DEVICE_KINDS[sites.kind[site]], sites.index[scenario.grid, site]
        if index >= 0:
            bus = grid.branches.fr[index] if kind.is_on_line else index
            kind.describe(record, name, float(point.settings[site] * sites.unit[site]), float(kv[bus]))
    record.positions = positions(problem, scenario, point, device_ids)
    for control, setting in zip(grid.controls.each, point.controls, strict=True):
        if steps := control.steps:
            for unit, outputs in steps.outputs.items() if control.id not in lost else ():
                for row in np.flatnonzero(grid.generators.id == unit):
                    record.generator_p_mw[row] = float(outputs[steps.nearest(setting)] * BASE_MVA)
            continue
        kind, (parameter, index, _) = DEVICE_KINDS[control.kind], control.effects[0]
        bus = grid.branches.fr[index] if kind.is_on_line else index
        value = setting * kind.scale(grid, np.array([index]))[0]
        value *= point.vm[bus] ** 2 if parameter is Parameter.ADMITTANCE else 1.0
        kind.describe(record, control.id, float(value), float(kv[bus]))
    if scenario.outage is None:
        shed = np.flatnonzero(point.shed)
        served = np.full(len(scenario.load_p), BASE_MVA)
        served[shed] *= 1 - point.shed[shed] / scenario.load_p[shed]
        record.load_p_mw, record.load_q_mvar = (
            (scenario.load_p * served).tolist(),
            (scenario.load_q * served).tolist(),
        )
        record.shed_mw = dict(zip(grid.loads.id[shed], (point.shed[shed] * BASE_MVA).tolist(), strict=True))
    if with_buses:
        record.bus_v_kv = kv[grid.buses.is_real].tolist()
        record.bus_angle_deg = np.degrees(point.va[grid.buses.is_real]).tolist()
    return record


def unit_fields(grid: Grid, scenario: Scenario) -> dict[str, Any]:
    """How a scenario's units differ from the network's, as fields of its record."""
    units, on, slack = grid.generators, scenario.units_on(), slack_generators(grid, scenario)
    usual_min = np.where(units.p_min > 0, units.p_min * scenario.minimum_output_factor, units.p_min)
    is_scaled = on & (units.p_max == 0) & (units.p_min < 0) & (scenario.p_min != units.p_min)
    is_changed = on & ~is_scaled & ((scenario.p_max < units.p_max) | (scenario.p_min < usual_min - 1e-12))
    low, high = (np.nan_to_num(bound * BASE_MVA).tolist() for bound in (scenario.p_min, scenario.p_max))
    return {
        "minimum_output_factor": scenario.minimum_output_factor,
        "generator_range_mw": {units.id[u]: (low[u], high[u]) for u in np.flatnonzero(is_changed)},
        "stopped_generators": units.id[~on].tolist(),
        "slack_generators": [] if (slack == grid.slack_generator).all() else units.id[slack].tolist(),
        "scaled_generators": {
            units.id[u]: scenario.p_min[u] / units.p_min[u] for u in np.flatnonzero(is_scaled)
        },
    }


def branch_profiles(
    grids: Sequence[Grid], before: dict[int, Envelope], after: dict[int, Envelope]
) -> list[schema.BranchProfile]:
    """Each monitored branch's highest loading, the most loaded first."""
    highest: dict[str, list[float]] = {}
    for index in before.keys() & after.keys():
        names = grids[index].branches.id[grids[index].flow_limits.branch]
        for name, was, now in zip(
            names, before[index].loading.tolist(), after[index].loading.tolist(), strict=True
        ):
            known = highest.setdefault(name, [0.0, 0.0])
            known[:] = max(known[0], was), max(known[1], now)
    return [
        schema.BranchProfile(element=name, before_percent=100 * was, after_percent=100 * now)
        for name, (was, now) in sorted(highest.items(), key=lambda item: -max(item[1]))
    ]


def bus_profiles(
    grids: Sequence[Grid], before: dict[int, Envelope], after: dict[int, Envelope]
) -> list[schema.BusProfile]:
    """Each bus's range of voltage."""
    profiles: dict[str, schema.BusProfile] = {}
    for index in sorted(before.keys() & after.keys()):
        buses = grids[index].buses
        for bus in np.flatnonzero(buses.is_real):
            was, now = ((float(e[index].vm_low[bus]), float(e[index].vm_high[bus])) for e in (before, after))
            if (known := profiles.get(buses.id[bus])) is not None:
                was = min(was[0], known.before[0]), max(was[1], known.before[1])
                now = min(now[0], known.after[0]), max(now[1], known.after[1])
            low, high = (float(v) if np.isfinite(v) else None for v in (buses.vm_min[bus], buses.vm_max[bus]))
            profiles[buses.id[bus]] = schema.BusProfile(
                element=buses.id[bus],
                nominal_kv=buses.nominal_kv[bus],
                before=was,
                after=now,
                band=(low, high),
            )
    return list(profiles.values())
