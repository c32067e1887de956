"""Plans made from OpenLoadFlow's own solutions, so that write-back is tested without the optimiser."""

from functools import partial

import numpy as np

from powsybl_facts.adapters.iidm.copying import copy_network
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.powsybl.read.importing import import_grid
from powsybl_facts.adapters.powsybl.verify.verification import verify_plan
from powsybl_facts.adapters.records import plan as schema
from powsybl_facts.adapters.study.schema import Study

# Fixtures follow a power flow, not an optimum, so most tests must not depend on the network's limits.
NO_LIMITS = {"limits": {"monitored": []}}
SVC, SERIES = "new SVC", "new series device"
SVC_MVAR, COMPENSATION = 4.0, -0.2
# These plans have no costs, and not their study's scenarios.
verify_flows = partial(verify_plan, audits=False)


def make_plan(network, scales=(1.0,), study=None, svc_at=None, series_on=None, outages=()):
    """A plan with an SVC and a series device where asked, and one scenario per load scale.

    A site of True picks one. Each outage, a tuple of element ids, happens in the last scenario.
    """
    study = Study(**(NO_LIMITS if study is None else study))
    grid = import_grid(network, study, original_snapshot=True).grid
    if svc_at is True:
        svc_at = grid.buses.id[grid.loads.bus[0]]
    if series_on is True:
        series_on = next(iter(sorted(grid.branches.id[grid.branches.is_compensable])), None)
    devices = _devices(grid, svc_at, series_on)
    snapshot = schema.Snapshot(
        name="base",
        buses=list(grid.buses.id[grid.buses.is_real]),
        generators=list(grid.generators.id),
        loads=list(grid.loads.id),
        slack_generators=list(grid.generators.id[grid.slack_generator]),
    )
    extremes = schema.Extremes(max_loading_percent=None, min_voltage_pu=1, max_voltage_pu=1)
    scenarios = [
        schema.ScenarioResult(
            name=f"x{scale:g}",
            weight=1 / len(scales),
            load_mw=100 * scale * grid.loads.p.sum(),
            cost_per_hour=0,
            baseline_cost_per_hour=0,
            before=extremes,
            after=extremes,
            point=_solved_point(network, snapshot, devices, scale, ()),
        )
        for scale in scales
    ]
    last = scenarios[-1].name
    investment = sum(device.investment for device in devices)
    return schema.PlanFile(
        status="feasible",
        message="",
        cost=schema.Cost(investment=investment, operating_per_hour=0, total=investment),
        saving=schema.Saving(operating_per_hour=0, total=0, payback_years=None),
        devices=devices,
        violations=[],
        baseline=schema.Baseline(meets_limits=True, operating_per_hour=0, total=0, violations=[]),
        verification=schema.Verification(passed=False),
        warnings=[],
        assumptions=[],
        network_name=network.id,
        version="0",
        solver="",
        method="",
        dispatch="fixed",
        hours=1,
        study=study.model_dump(mode="json"),
        selection=schema.Selection(),
        iterations=[],
        stressed_scenario=last,
        branches=[],
        buses=[],
        snapshots=[snapshot],
        scenarios=scenarios,
        outages=[
            schema.OutageResult(
                name=f"{last} / {elements[0]}",
                scenario=last,
                contingency=elements[0],
                elements=list(elements),
                outcome="secure",
                slack_generators=_slack_without(snapshot, elements),
                point=_solved_point(network, snapshot, devices, scales[-1], elements),
            )
            for elements in outages
        ],
    )


def _slack_without(snapshot, elements):
    spare = [name for name in snapshot.generators if name not in elements]
    return [spare[0] if name in elements else name for name in snapshot.slack_generators]


def _devices(grid, svc_at, series_on):
    sites = []
    if svc_at:
        kv = grid.buses.nominal_kv[grid.connection_points[svc_at]]
        sites.append(
            {
                "id": SVC,
                "kind": "svc",
                "location": svc_at,
                "capacity": SVC_MVAR,
                "unit": "Mvar",
                "nominal_kv": kv,
            }
        )
    if series_on:
        row = list(grid.branches.id).index(series_on)
        kv = grid.buses.nominal_kv[grid.branches.fr[row]]
        x = grid.branches.x[row] * kv**2 / 100
        sites.append(
            {
                "id": SERIES,
                "kind": "series",
                "location": series_on,
                "capacity": -COMPENSATION * x,
                "unit": "ohm",
            }
            | {"nominal_kv": kv, "line_reactance_ohm": x}
        )
    return [
        schema.Device(unit_price=1000, site_cost=50, investment=1000 * s["capacity"] + 50, **s) for s in sites
    ]


def _solved_point(network, snapshot, devices, scale, out):
    """Imitates the devices by a load and a changed line, and lets import solve that."""
    network = copy_network(network)
    loads = network.get_loads(attributes=["p0", "q0"]) * scale
    network.update_loads(loads)
    svcs = network.get_static_var_compensators().index
    for svc in svcs:
        network.update_static_var_compensators(id=svc, target_q=0.0)
        network.update_static_var_compensators(id=svc, regulation_mode="REACTIVE_POWER")
    set_points = dict.fromkeys(svcs[network.get_static_var_compensators()["connected"].to_numpy(bool)], 0.0)
    for device in devices:
        if device.kind == "series":
            # Idle at half load, where a series element has no reactance of its own.
            set_points[SERIES] = 0.0 if scale == 0.5 else -device.capacity
            network.update_lines(id=device.location, x=device.line_reactance_ohm + set_points[SERIES])
        else:
            set_points[SVC] = device.capacity
            _inject(network, device.location, device.capacity)
    ties = network.get_tie_lines()
    for name in out:
        halves = ties.loc[name, ["boundary_line1_id", "boundary_line2_id"]] if name in ties.index else []
        for part in [name, *halves]:
            network.remove_elements(part)

    grid = import_grid(network, Study(), original_snapshot=False).grid
    kv = grid.buses.vm * grid.buses.nominal_kv
    row = {name: row for row, name in enumerate(grid.generators.id)}

    def by_unit(values):
        return [values[row[name]] if name in row else 0.0 for name in snapshot.generators]

    point = schema.OperatingPoint(
        generator_p_mw=by_unit(100 * grid.generators.p),
        generator_q_mvar=by_unit(100 * grid.generators.q),
        generator_v_kv=by_unit(kv[grid.generators.bus]),
        set_points=set_points,
        svc_v_kv={d.id: kv[grid.connection_points[d.location]] for d in devices if d.kind == "svc"},
    )
    if not out:
        buses = [grid.connection_points[name] for name in snapshot.buses]
        point.load_p_mw, point.load_q_mvar = (loads[key][snapshot.loads].tolist() for key in ("p0", "q0"))
        point.bus_v_kv, point.bus_angle_deg = kv[buses].tolist(), np.degrees(grid.buses.va[buses]).tolist()
    return point


def _inject(network, point, mvar):
    points = Topology(Tables(network)).points
    level, node = points.loc[point, ["level", "node"]]
    place = {"bus_id": point}
    if node >= 0:
        place = {"node": 999}
        network.create_internal_connections(voltage_level_id=level, node1=int(node), node2=999)
    network.create_loads(id="imitation", voltage_level_id=level, p0=0.0, q0=-mvar, **place)
