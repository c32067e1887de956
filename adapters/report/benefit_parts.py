"""The tables on what is wrong today, what the existing controls do, and what the plan changes."""

from __future__ import annotations

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS
from powsybl_facts.adapters.iidm.atlas import Atlas
from powsybl_facts.adapters.records.benefits import Benefits, Congestion
from powsybl_facts.adapters.records.plan import OwnedControl, PlanFile
from powsybl_facts.adapters.report.table import Cell, Table, named, tabulate
from powsybl_facts.adapters.report.wording import WITH, WITHOUT, figure, number

_QUANTITIES = {
    "load_mwh": "Load served (MWh)",
    "lost_load_mwh": "Load shed (MWh)",
    "shed_after_outage_mwh": "Load shed after outages, as expected (MWh)",
    "losses_mwh": "Losses (MWh)",
    "curtailed_mwh": "Renewable energy curtailed (MWh)",
    "redispatched_mwh": "Produced above the schedule (MWh)",
    "co2_t": "CO2 (t)",
}


def energy_table(benefits: Benefits, file: str) -> Table:
    """A year without and with the plan."""

    def row(key: str) -> list[Cell]:
        was, now = getattr(benefits.baseline, key), getattr(benefits.plan, key)
        return [_QUANTITIES[key], number(was), number(now), number(now - was)]

    keys = [key for key in _QUANTITIES if getattr(benefits.plan, key) is not None]
    if not benefits.baseline.shed_after_outage_mwh and not benefits.plan.shed_after_outage_mwh:
        keys.remove("shed_after_outage_mwh")
    return tabulate("", ["Per year", f">{WITHOUT}", f">{WITH}", ">Change"], keys, row, file)


def congestion_table(benefits: Benefits, atlas: Atlas, file: str) -> Table:
    """The branches whose limits cost most."""

    def row(branch: Congestion) -> list[Cell]:
        return [named(branch.element, atlas), number(branch.baseline), number(branch.plan)]

    title = "Congestion cost per year: each binding limit times its shadow price"
    return tabulate(title, ["Branch", f">{WITHOUT}", f">{WITH}"], benefits.congestion, row, file)


def control_table(plan: PlanFile, atlas: Atlas) -> Table:
    """The controls that leave the snapshot's position, with the range that they take over the scenarios."""

    def taken(control: OwnedControl, with_plan: bool) -> list[float]:
        each = (s.point.positions if with_plan else s.baseline_positions for s in plan.scenarios)
        return sorted({at[control.kind][control.id] for at in each if control.id in at.get(control.kind, ())})

    def span(positions: list[float]) -> str:
        return " to ".join(dict.fromkeys(map(figure, positions[:1] + positions[-1:])))

    def row(control: OwnedControl) -> list[Cell]:
        kind, positions = CONTROL_KINDS[control.kind], ([control.low, control.high], [control.position])
        spans = map(span, (*positions, taken(control, False), taken(control, True)))
        return [named(control.id, atlas), f"{kind.name} ({kind.unit})", *spans]

    every = {(c.kind, c.id): c for snapshot in reversed(plan.snapshots) for c in snapshot.controls}.values()
    moved = [c for c in every if {*taken(c, False), *taken(c, True)} - {c.position}]
    headers = ["Element", "Control", ">Range", ">In the snapshot", f">{WITHOUT}", f">{WITH}"]
    return tabulate("Controls that move", headers, moved, row, "set_points.csv")
