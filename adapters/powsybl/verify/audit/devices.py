"""That the devices are those which the study lets one buy, and the controls those which it lets one move."""

from __future__ import annotations

import math

import numpy as np

from powsybl_facts.adapters.equipment.device_kind import Places
from powsybl_facts.adapters.equipment.kinds import CONTROL_KINDS, DEVICE_KINDS
from powsybl_facts.adapters.iidm.regions import Region
from powsybl_facts.adapters.iidm.violations import amperes
from powsybl_facts.adapters.phrases import count, listing
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings, differs
from powsybl_facts.adapters.powsybl.verify.limits import is_chosen, limits_to_meet
from powsybl_facts.adapters.powsybl.write.plan_study import limit_groups_of
from powsybl_facts.adapters.records.plan import Device
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.adapters.study.years import stage_years
from powsybl_facts.core.grid.elements import FlowKind

# Sizes are rounded up for the record, and the optimiser meets a bound to its own tolerance.
_SIZE_TOLERANCE, _BUDGET_SHARE = 1e-4, 1e-6


def check_caps(evidence: Evidence) -> Findings:
    """`max_devices` and the budget, which cover the devices of earlier plans too."""
    plan, study = evidence.plan, evidence.study
    if not plan.devices:
        return
    devices = standing(plan.devices)
    paid = evidence.snapshot(0).energised.tables.built.investments | {d.id: d.investment for d in devices}
    counted = len(paid) - sum(device.kind == "uprating" or device.is_proposed for device in devices)
    if study.max_devices != "unlimited" and counted > study.max_devices:
        yield f"there are {count(counted, 'device')}, above max_devices ({study.max_devices})"
    is_chosen_any = not all(device.is_proposed for device in plan.devices)
    if (
        is_chosen_any
        and study.budget is not None
        and sum(paid.values()) > study.budget * (1 + _BUDGET_SHARE) + 0.01
    ):
        yield f"the devices cost {sum(paid.values()):,.2f}, above the budget ({study.budget:,.2f})"


def check_stages(evidence: Evidence) -> Findings:
    """Things are bought in the study's stages, within their budgets, and only what stands is enlarged."""
    devices, study = evidence.plan.devices, evidence.study
    first = {device.id: device for device in devices if not device.enlarges}
    same = (
        "kind",
        "location",
        "unit",
        "unit_price",
        "step",
        "line_reactance_ohm",
        "rating_mva",
        "is_proposed",
    )
    for device in devices:
        if not device.is_proposed and device.year not in stage_years(study):
            yield f"device '{device.id}' is built in year {device.year}, which is not a stage"
        if device.enlarges and (
            (base := first.get(device.enlarges)) is None
            or base.year >= device.year
            or device.site_cost
            or any(getattr(base, key) != getattr(device, key) for key in same)
        ):
            yield f"device '{device.id}' does not enlarge an earlier one of its kind, place and price"
    for stage in study.stage:
        own = [device for device in devices if device.year == stage.year]
        paid, is_chosen_any = sum(d.investment for d in own), not all(d.is_proposed for d in own)
        if is_chosen_any and stage.budget is not None and paid > stage.budget * (1 + _BUDGET_SHARE) + 0.01:
            yield f"year {stage.year} invests {paid:,.2f}, above its budget ({stage.budget:,.2f})"


def check_proposal(evidence: Evidence) -> Findings:
    """The devices that are marked as proposed are just those of the study's `[[build]]`."""
    marked = [device for device in evidence.plan.devices if device.is_proposed]
    for number, build in enumerate(evidence.study.build, start=1):
        here = (d for d in marked if (d.kind, d.location, d.year) == (build.kind, build.location, build.year))
        if found := next((d for d in here if not differs(d.capacity, build.capacity)), None):
            marked.remove(found)
        else:
            yield f"the plan lacks the device of build[{number}], at '{build.location}'"
    for device in marked:
        yield f"device '{device.id}' is marked as proposed, but the study does not propose it"


def check_catalogue(evidence: Evidence) -> Findings:
    """Each device is at a candidate site, in a size and at a price of the study's, in each of its years."""
    rated_ka, rows = _rated_ka(evidence), evidence.plan.devices
    for device in (d for row in rows for d in standing(rows, row.year) if d.id == (row.enlarges or row.id)):
        name, kind = f"device '{device.id}'", DEVICE_KINDS.get(device.kind)
        if kind is None or (table := getattr(evidence.study, device.kind)) is None:
            yield f"{name} is of the kind '{device.kind}', which the study does not offer"
            continue
        kv, region = _site(evidence, device)
        if not device.is_proposed and not is_chosen(table.candidates, ({device.location}, [(kv, region)])):
            yield f"{name} is at '{device.location}', which is not among {device.kind}.candidates"
        if differs(device.nominal_kv, kv) or device.unit != kind.unit:
            yield f"{name} is in {device.unit} at {device.nominal_kv:g} kV, not in {kind.unit} at {kv:g} kV"
        own_ka = rated_ka.get(device.location, 0.0)
        places = Places(np.array([device.line_reactance_ohm or device.rating_mva or 1.0]), np.array([own_ka]))
        # With one set of limits, the uprated branch must have just its old rating and the capacity.
        mva = np.sqrt(3) * kv * own_ka
        if (
            device.kind == "uprating"
            and len({snapshot.name for snapshot in evidence.plan.snapshots}) == 1
            and len({scenario.limit_groups for scenario in evidence.study.scenario}) <= 1
            and device in standing(rows)
            and own_ka
            and differs((device.rating_mva or 0.0) + device.capacity, mva, _SIZE_TOLERANCE * mva)
        ):
            yield f"{name} does not add {device.capacity:.6g} MVA: the branch's rating with it is {mva:.6g}"
        offer = kind.catalogue(table, places)
        price, largest = (float(np.ravel(value)[0]) for value in (offer.price, offer.largest))
        if differs(device.unit_price, price) or differs(device.site_cost, table.site_cost):
            yield (
                f"{name} is not priced as in the study: {price:,.2f} per {kind.unit}, and "
                f"{table.site_cost:,.2f} for the site"
            )
        size, slack = device.capacity, _SIZE_TOLERANCE * max(1.0, device.capacity)
        if device.is_proposed:
            if kind.operated_as and differs(device.step, size / math.ceil(size / offer.step - 1e-9)):
                yield f"{name} is not in the fewest equal steps of at most {offer.step:g} {kind.unit}"
            continue
        if not offer.smallest - slack <= size <= largest + slack:
            yield (
                f"{name} has {size:.6g} {kind.unit}, outside the study's {offer.smallest:.6g} to "
                f"{largest:.6g}"
            )
        elif offer.step and abs(math.remainder(size, offer.step)) > slack:
            yield (
                f"{name} has {size:.6g} {kind.unit}, which is no multiple of the study's step "
                f"({offer.step:g})"
            )
        if kind.operated_as and differs(device.step, offer.step):
            yield f"{name} does not have the study's step of {offer.step:g} {kind.unit}"


def _site(evidence: Evidence, device: Device) -> tuple[float, Region]:
    """The nominal voltage and the region of its connection point, or of its line's side 1."""
    for number in range(len(evidence.plan.snapshots)):
        if site := evidence.snapshot(number).sites.get(
            (DEVICE_KINDS[device.kind].is_on_line, device.location)
        ):
            return site
    return device.nominal_kv, frozenset()


def _rated_ka(evidence: Evidence) -> dict[str, float]:
    """By branch with a device: its least permanent limit, referred to side 1, in its strongest snapshot."""
    plan, study = evidence.plan, evidence.study
    if study.series.cost_per_mvar is None and study.uprating is None:  # Nothing else depends on it.
        return {}
    lines = {
        d.location: d.nominal_kv
        for d in plan.devices
        if d.kind in DEVICE_KINDS and DEVICE_KINDS[d.kind].is_on_line
    }
    groups, rated = limit_groups_of(plan), dict.fromkeys(lines, 0.0)
    chosen = {0: groups[None]} | {s.snapshot: groups.get(s.name, groups[None]) for s in plan.scenarios}
    for number, names in chosen.items() if lines else ():
        energised = evidence.snapshot(number).energised
        own = study.model_copy(update={"limits": study.limits.model_copy(update={"groups": names})})
        permanent, ends = (
            limits_to_meet(energised.tables, energised.topology, own).permanent,
            energised.topology.ends,
        )
        rows_of, buses = ends.groupby("id").indices, ends["bus"].to_numpy()
        for line, kv in lines.items():
            if (rows := rows_of.get(line)) is not None and (buses[rows] >= 0).all():
                own_kv = energised.topology.buses["nominal_kv"].to_numpy()[buses[rows], None]
                is_current = np.arange(len(FlowKind)) == FlowKind.CURRENT
                at_side_1 = np.where(
                    is_current, permanent[rows] * own_kv / kv, amperes(permanent[rows], np.array(kv))
                )
                rated[line] = max(rated[line], at_side_1.min() / 1000)
    return rated


def check_positions(evidence: Evidence) -> Findings:
    """Only what the study operates has a position, beside the new devices that move in steps."""
    plan = evidence.plan
    stepped = {d.id: d for d in plan.devices if d.kind in DEVICE_KINDS and DEVICE_KINDS[d.kind].operated_as}
    snapshot_of = {scenario.name: scenario.snapshot for scenario in plan.scenarios}
    points = [(s.name, s.snapshot, s.point) for s in plan.scenarios]
    points += [(o.name, snapshot_of[o.scenario], o.point) for o in plan.outages if o.point is not None]
    allowed: dict[tuple[int, str], set[str]] = {}
    for name, number, point in points:
        for key, positions in point.positions.items():
            if key in CONTROL_KINDS and (number, key) not in allowed:
                selector = getattr(evidence.study.controls, key)
                allowed[number, key] = set(
                    CONTROL_KINDS[key].allowed(evidence.snapshot(number).energised, selector).index
                )
            free = allowed.get((number, key), set())
            if held := [element for element in positions if element not in free and element not in stepped]:
                yield f"'{name}' sets {listing(held)}, which controls.{key} does not operate"
