"""The control room's table: after this outage, do this."""

from __future__ import annotations

from collections.abc import Iterator

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS
from powsybl_facts.adapters.iidm.atlas import Atlas
from powsybl_facts.adapters.records.plan import OutageResult, PlanFile
from powsybl_facts.adapters.report.table import Cell, Table, named, tabulate
from powsybl_facts.adapters.report.wording import figure, number

Step = tuple[OutageResult, str, str, str, str]


def action_table(plan: PlanFile, atlas: Atlas, file: str) -> Table:
    """One row for each thing to do, the most stressed scenario's first."""
    scenarios = {scenario.name: scenario for scenario in plan.scenarios}

    def steps(outage: OutageResult) -> Iterator[Step]:
        scenario = scenarios[outage.scenario]
        snapshot, point = plan.snapshots[scenario.snapshot], scenario.point
        for key, positions in outage.action_positions.items():
            kind, held = CONTROL_KINDS[key], {c.id: c.position for c in snapshot.controls if c.kind == key}
            for name, position in positions.items():
                was = point.positions.get(key, {}).get(name, held.get(name, 0.0))
                yield outage, name, f"Set the {kind.noun} ({kind.unit})", figure(was), figure(position)
        for name, mw in outage.action_mw.items():
            verb = "Raise" if mw > 0 else "Lower"
            yield outage, name, f"{verb} the output by {number(abs(mw), 1)} MW", "", ""
        for name, mw in outage.action_shed_mw.items():
            was = point.load_p_mw[snapshot.loads.index(name)]
            yield outage, name, f"Shed {number(mw, 1)} MW", number(was, 1), number(was - mw, 1)

    def row(step: Step) -> list[Cell]:
        outage, element, *words = step
        return [named(outage.contingency, atlas), outage.scenario, named(element, atlas), *words]

    outages = sorted(plan.outages, key=lambda outage: outage.scenario != plan.stressed_scenario)
    every = [step for outage in outages if outage.has_action for step in steps(outage)]
    headers = ["After losing", "Scenario", "At", "Do this", ">From", ">To"]
    return tabulate("After this outage, do this", headers, every, row, file)
