"""That each required transfer has its scenario, with the loads and the units of the one that it is from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings
from powsybl_facts.adapters.powsybl.verify.audit.scenarios import demand
from powsybl_facts.adapters.records.plan import ScenarioResult
from powsybl_facts.adapters.records.transfers import DIRECTIONS, TransferState
from powsybl_facts.adapters.study.years import in_year

_SHARED = (
    "snapshot",
    "minimum_output_factor",
    "generator_range_mw",
    "stopped_generators",
    "scaled_generators",
)
_TOLERANCE_MW = 1e-3


def check_transfers(evidence: Evidence) -> Findings:
    """The power flow's check then measures the transfer itself."""
    sources = {scenario.name: scenario for scenario in evidence.plan.study_scenarios}
    derived = {s.transfer.label: s for s in evidence.plan.scenarios if s.transfer}
    by_load = sorted(sources.values(), key=lambda own: (own.load_mw, own.name))
    heaviest = {evidence.plan.snapshots[own.snapshot].year: own.name for own in by_load}  # In each stage.

    def with_repeats(names: Sequence[str]) -> list[str]:
        return [*names, *(own for n in names for year in heaviest if (own := in_year(n, year)) in sources)]

    wanted = [
        TransferState(name=entry.name, direction=direction, scenario=name)
        for entry in evidence.study.transfer
        for direction in DIRECTIONS
        if entry.required_mw(direction) is not None
        for name in with_repeats(entry.scenarios or ()) or heaviest.values()
    ]
    for state in wanted:
        own, source = derived.pop(state.label, None), sources.get(state.scenario)
        if own is None or source is None:
            yield f"the plan lacks the scenario '{state.label}' for its required transfer"
        elif own.weight or not _is_like(evidence, own, source):
            yield f"scenario '{own.name}' does not have the loads and the units of '{source.name}'"
    yield from (f"the study requires no transfer '{label}'" for label in derived)


def _is_like(evidence: Evidence, own: ScenarioResult, source: ScenarioResult) -> bool:
    if own.point.shed_mw or any(getattr(own, key) != getattr(source, key) for key in _SHARED):
        return False
    units = evidence.snapshot(source.snapshot).units
    is_held = units["is_generator"] & ~units["is_movable"]
    # Someone must cover the losses of an area where nothing may move.
    is_held &= units["island"].isin(units["island"][units["is_movable"]])
    moved = np.subtract(own.point.generator_p_mw, source.point.generator_p_mw)[is_held.to_numpy(bool)]
    errors = np.append(demand(evidence, own) - demand(evidence, source), moved)
    return not (np.abs(errors) > _TOLERANCE_MW).any()
