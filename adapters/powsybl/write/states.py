"""The operating points of a plan, scenarios and outages alike."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.write.plan_study import limit_groups_of
from powsybl_facts.adapters.records.plan import OperatingPoint, OutageResult, PlanFile, Response
from powsybl_facts.adapters.records.transfers import TransferState


@dataclass(frozen=True)
class State:
    """One operating point, with what is needed to set it up.

    Attributes:
        scenario: The point that has the loads: the same one, or that of the outage's scenario.
        elements: Those that are out.
        slack: The slack generators.
        outcome: An outage's; None for a scenario.
        stopped, scaled: The scenario's `stopped_generators` and `scaled_generators`.
        limit_groups: The groups of limits that the study chooses for its scenario.
        cut_load_mw: What the plan says that the outage cuts off.
    """

    name: str
    snapshot: int
    point: OperatingPoint
    scenario: OperatingPoint
    minimum_output_factor: float
    generator_range_mw: dict[str, tuple[float, float]]
    slack: tuple[str, ...]
    elements: tuple[str, ...] = ()
    outcome: str | None = None
    stopped: tuple[str, ...] = ()
    scaled: dict[str, float] = field(default_factory=dict)
    limit_groups: tuple[str, ...] = ()
    response: Response | None = None
    cut_load_mw: float = 0.0
    transfer: TransferState | None = None


def list_states(plan: PlanFile) -> list[State]:
    """Every scenario, then every outage that has an operating point. The plan must have no `shape_faults`."""
    groups = limit_groups_of(plan)
    scenarios = {
        s.name: State(
            s.name,
            s.snapshot,
            s.point,
            s.point,
            s.minimum_output_factor,
            s.generator_range_mw,
            tuple(s.slack_generators or plan.snapshots[s.snapshot].slack_generators),
            stopped=tuple(s.stopped_generators),
            scaled=s.scaled_generators,
            limit_groups=groups.get(s.name, groups[None]),
            response=s.response,
            transfer=s.transfer,
        )
        for s in plan.scenarios
    }
    return [
        *scenarios.values(),
        *(after(plan, scenarios[o.scenario], o) for o in plan.outages if o.point is not None),
    ]


def bypassed(plan: PlanFile) -> set[str]:
    """The devices whose loss leaves their line in service, with no compensation or shift."""
    return {device.id for device in plan.devices if DEVICE_KINDS[device.kind].is_on_line}


def after(plan: PlanFile, scenario: State, outage: OutageResult) -> State:
    """An outage's state. With no operating point of its own, it has its scenario's set points."""
    lost, point = bypassed(plan).intersection(outage.elements), outage.point or scenario.point
    if lost:
        idle = dict.fromkeys(lost, 0.0)
        positions = {key: own | {n: 0.0 for n in lost if n in own} for key, own in point.positions.items()}
        point = point.model_copy(update={"set_points": point.set_points | idle, "positions": positions})
    return replace(
        scenario,
        name=outage.name,
        point=point,
        slack=tuple(outage.slack_generators) or scenario.slack,
        elements=tuple(name for name in outage.elements if name not in lost),
        outcome=outage.outcome,
        response=scenario.response if outage.point is None else None,
        cut_load_mw=outage.cut_load_mw,
    )


def shape_faults(plan: PlanFile) -> list[str]:
    """What keeps a plan's operating points from being read at all."""
    faults = [] if plan.scenarios else ["the plan has no scenario"]
    for noun, names in (
        ("device ids", [device.id for device in plan.devices]),
        ("scenario names", [state.name for state in plan.scenarios] + [state.name for state in plan.outages]),
    ):
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            faults.append(f"the plan repeats the {noun} {listing(repeated)}")
    faults += [
        f"scenario '{scenario.name}' is on snapshot {scenario.snapshot}, which the plan lacks"
        for scenario in plan.scenarios
        if not 0 <= scenario.snapshot < len(plan.snapshots)
    ]
    scenarios = {scenario.name for scenario in plan.scenarios}
    faults += [
        f"outage '{outage.name}' is in scenario '{outage.scenario}', which the plan lacks"
        for outage in plan.outages
        if outage.scenario not in scenarios
    ]
    for outage in plan.outages:
        faults += _position_faults(outage.name, outage.action_positions)
    for state in [] if faults else list_states(plan):
        snapshot, point = plan.snapshots[state.snapshot], state.point
        sizes = dict.fromkeys(
            ("generator_p_mw", "generator_q_mvar", "generator_v_kv"), len(snapshot.generators)
        )
        if state.outcome is None:
            sizes |= dict.fromkeys(("load_p_mw", "load_q_mvar"), len(snapshot.loads))
        if state.outcome is None or point.bus_v_kv or point.bus_angle_deg:
            sizes |= dict.fromkeys(("bus_v_kv", "bus_angle_deg"), len(snapshot.buses))
        faults += [
            f"'{state.name}': {key} has {len(getattr(point, key))} values instead of {size}"
            for key, size in sizes.items()
            if len(getattr(point, key)) != size
        ]
        faults += _position_faults(state.name, point.positions)
        if unknown := set(state.slack) - set(snapshot.generators):
            faults.append(
                f"'{state.name}': the slack generators {listing(sorted(unknown))} are not in its snapshot"
            )
    return faults


def _position_faults(name: str, by_kind: dict[str, dict[str, float]]) -> Iterator[str]:
    for key, positions in by_kind.items():
        if key not in CONTROL_KINDS:
            yield f"'{name}': '{key}' is no kind of control"
        elif CONTROL_KINDS[key].unit != "MW" and (between := [n for n, at in positions.items() if at % 1]):
            yield f"'{name}': {listing(between)} must be on a whole step"


def fingerprint(plan: PlanFile, state: State) -> str:
    """Tells this plan's operating point from a later plan's, whose baseline has this one's devices."""
    return hashlib.sha256(
        f"{plan.baseline.total!r} {state.point.model_dump_json(exclude_defaults=True)}".encode()
    ).hexdigest()[:16]
