"""That each curative action is one that the study allows, and what the actions cost."""

from __future__ import annotations

from collections.abc import Sequence

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.formats.prices import Prices
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings
from powsybl_facts.adapters.records.plan import ScenarioResult


def check_actions(evidence: Evidence) -> Findings:
    """Only the listed kinds act, on whole steps, and no load sheds more than it takes."""
    plan, study = evidence.plan, evidence.study
    listed = study.security.actions if study.security else ()
    scenarios = {scenario.name: scenario for scenario in plan.scenarios}
    allowed: dict[tuple[int, str], set[str]] = {}
    for outage in plan.outages:
        scenario = scenarios[outage.scenario]
        for key, positions in outage.action_positions.items():
            if key in listed and (scenario.snapshot, key) not in allowed:
                energised = evidence.snapshot(scenario.snapshot).energised
                owned = CONTROL_KINDS[key].allowed(energised, getattr(study.acting_controls, key)).index
                built = (d.id for d in plan.devices if DEVICE_KINDS[d.kind].operated_as == key)
                allowed[scenario.snapshot, key] = {*owned, *built}
            if barred := positions.keys() - allowed.get((scenario.snapshot, key), set()):
                yield f"outage '{outage.name}' moves {listing(sorted(barred))}, which may not act"
        if outage.action_shed_mw:
            served = dict(zip(plan.snapshots[scenario.snapshot].loads, scenario.point.load_p_mw, strict=True))
            for load, mw in outage.action_shed_mw.items():
                if "shed" not in listed or not 0 <= mw <= served.get(load, 0.0) + 1e-3:
                    yield f"outage '{outage.name}' sheds {mw:.4g} MW of '{load}', which it may not"


def expected_cost(evidence: Evidence, scenario: ScenarioResult, prices: Sequence[Prices | None]) -> float:
    """Per hour, of the actions after a scenario's outages. `prices` follow its snapshot's units."""
    study, total = evidence.study, 0.0
    price_of = dict(zip(evidence.plan.snapshots[scenario.snapshot].generators, prices, strict=True))
    for outage in evidence.plan.outages if study.security else ():
        if outage.scenario == scenario.name and outage.has_action:
            assert study.security is not None
            cost = (study.value_of_lost_load or 0.0) * sum(outage.action_shed_mw.values())
            for unit, mw in outage.action_mw.items():
                if price := price_of.get(unit):
                    cost += abs(mw) * max(price.up if mw > 0 else price.down, 0.0)
            total += study.security.probability_of(outage.contingency) * cost
    return total
