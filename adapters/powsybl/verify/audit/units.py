"""That units run, stop and hold their output as the network and the study say."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.iidm.units import BATTERIES, GENERATORS
from powsybl_facts.adapters.phrases import listing
from powsybl_facts.adapters.powsybl.verify.audit.evidence import Evidence, Findings, Unchecked, differs
from powsybl_facts.adapters.powsybl.verify.audit.scenarios import wanted_scenarios
from powsybl_facts.adapters.records.plan import ScenarioResult
from powsybl_facts.core.grid.elements import Bools, Floats

# A schedule comes from a power flow of the snapshot, which a reinforced network repeats almost exactly.
_TOLERANCE_MW, _TOLERANCE_SHARE = 0.01, 1e-4
# Losses are scheduled at a tenth of the load at most.
_MOST_LOSSES = 0.1


@dataclass(frozen=True)
class _Conditions:
    """What the study asks of each unit in one scenario, in MW. `given` is its series' schedule, or NaN."""

    evidence: Evidence
    scenario: ScenarioResult
    units: pd.DataFrame
    given: Floats
    available: Floats
    size: Floats
    is_running: Bools

    @property
    def minimum(self) -> Floats:
        return np.fmin(self.units["min_p"].to_numpy() * self.size, np.maximum(self.given, 0))

    @property
    def low(self) -> Floats:
        return np.minimum(self.minimum, self.high)

    @property
    def high(self) -> Floats:
        return np.minimum(self.units["max_p"].to_numpy(), self.available)

    @property
    def schedule(self) -> Floats:
        """Before it is scaled to the scenario's load."""
        output = self.evidence.snapshot(self.scenario.snapshot).output_mw * self.size
        if self.evidence.study.time_series is not None:
            output = np.where(
                self.units["is_weather_bound"] & np.isfinite(self.available), self.available, output
            )
        return np.clip(np.where(np.isnan(self.given), output, self.given), self.low, self.high)

    def names(self, chosen: Bools) -> str:
        return listing(self.units.index[chosen])


def _conditions(evidence: Evidence) -> Iterator[_Conditions]:
    evidence.require_planned_values()
    wanted = wanted_scenarios(evidence)
    for scenario in (scenario for scenario in evidence.plan.scenarios if scenario.name in wanted):
        snapshot = evidence.snapshot(scenario.snapshot)
        units, ids = snapshot.units, snapshot.record.generators
        given = available = np.full(len(ids), np.nan)
        if evidence.study.time_series is not None:
            given, available = (
                evidence.series_row(table, scenario, ids) for table in ("generator_p", "generator_available")
            )
        is_weather_bound = units["is_weather_bound"].to_numpy()
        available = np.where(is_weather_bound & np.isnan(available), given, available)
        if is_weather_bound.any() and not snapshot.energised.tables.states_opf:
            available = np.where(is_weather_bound & np.isnan(available), snapshot.output_mw, available)
        available = np.maximum(np.nan_to_num(available, nan=np.inf), 0)
        size = np.where(units.index.isin(list(scenario.scaled_generators)), wanted[scenario.name].scale, 1.0)
        is_running = ~units.index.isin(scenario.stopped_generators)
        yield _Conditions(evidence, scenario, units, given, available, size, is_running)


def _beyond(first: Floats, second: Floats) -> Bools:
    """Where the first is clearly above the second."""
    with np.errstate(invalid="ignore"):
        return first - second > _TOLERANCE_MW + _TOLERANCE_SHARE * np.minimum(np.abs(first), np.abs(second))


def check_ranges(evidence: Evidence) -> Findings:
    """The scenario's ranges, which the power flow's check then holds the units to, are not too wide."""
    for own in _conditions(evidence):
        scenario, units, place = own.scenario, own.units, f"scenario '{own.scenario.name}'"
        factor, low = scenario.minimum_output_factor, own.low
        usual = np.array([units["min_p"] * np.where(units["min_p"] > 0, factor, own.size), units["max_p"]]).T
        for name, limits in scenario.generator_range_mw.items():
            usual[units.index == name] = limits
        is_wide = _beyond(np.where(low > 0, low * factor, low), usual[:, 0]) | _beyond(usual[:, 1], own.high)
        if (is_wide := is_wide & own.is_running).any():
            yield f"{place}: the range of {own.names(is_wide)} is wider than the network and the study allow"

        outputs = pd.DataFrame(
            {"least": np.maximum(low, 0), "planned": np.maximum(scenario.point.generator_p_mw, 0)}
        )
        totals = outputs[own.is_running].groupby(units["island"].to_numpy()[own.is_running]).sum()
        is_needed = (totals["least"] > 0) & (
            totals["least"] * factor >= (1 - 2 * _MOST_LOSSES) * totals["planned"] * _share(own)
        )
        if factor != 1 and not (0 <= factor < 1 and (is_needed.any() or factor == 0)):
            yield (
                f"{place}: the load does not call for lowering the units' minimum outputs to {factor:.3g} "
                "of theirs"
            )

        is_load = (units["max_p"] == 0) & (units["min_p"] < 0)
        for name, scale in scenario.scaled_generators.items():
            if not is_load.get(name, False) or differs(scale, float(own.size[units.index == name][0])):
                yield f"{place}: '{name}' is not a dispatchable load that the study scales by {scale:g}"
        yield from _stopped(own)


def _share(own: _Conditions) -> float:
    """Of the planned output, the part that comes from units whose minimum may be lowered."""
    p = np.maximum(own.scenario.point.generator_p_mw, 0)
    return float(p[own.units["is_movable"].to_numpy()].sum() / max(p.sum(), 1e-9))


def _stopped(own: _Conditions) -> Findings:
    if own.is_running.all():
        return
    commitment = own.evidence.study.generators.commitment
    started = own.evidence.plan.snapshots[own.scenario.snapshot].started_generators
    may_stop = (own.available == 0) | (
        own.units.index.isin(started) & np.isinf(own.available) & np.isnan(own.given)
    )
    may_stop |= own.available < own.minimum
    if commitment == "schedule":
        output = own.evidence.snapshot(own.scenario.snapshot).output_mw
        may_stop |= np.where(np.isnan(own.given), output, own.given) == 0
    elif commitment == "merit_order":
        may_stop |= own.units["is_movable"].to_numpy()
        yield Unchecked(
            "Which units the merit order runs: the planner starts more where the network needs them."
        )
    if (is_wrong := ~own.is_running & ~may_stop).any():
        yield f"scenario '{own.scenario.name}': nothing in the study stops {own.names(is_wrong)}"


def check_schedules(evidence: Evidence) -> Findings:
    """Units that may not move are at their schedule, and the others' schedule is the network's, scaled."""
    plan = evidence.plan
    for own in _conditions(evidence):
        scenario, units = own.scenario, own.units
        p, island = np.array(scenario.point.generator_p_mw), units["island"].to_numpy()
        is_movable = units["is_movable"].to_numpy() & own.is_running
        # Someone must cover the losses of an area where nothing may move.
        slack = [*plan.snapshots[scenario.snapshot].slack_generators, *scenario.slack_generators]
        covers = units.index.isin(slack) & ~np.isin(island, island[is_movable & (own.high > own.low)])
        is_held = (
            (units["table"].isin([GENERATORS, BATTERIES]) & (units["max_p"] > units["min_p"])).to_numpy()
            & own.is_running
            & ~is_movable
            & ~covers
        )
        for outputs in (p, scenario.schedule_mw, scenario.baseline_generator_p_mw) if is_held.any() else ():
            if (
                len(outputs) == len(p)
                and (has_moved := is_held & _apart(np.array(outputs), own.schedule)).any()
            ):
                yield (
                    f"scenario '{scenario.name}': {own.names(has_moved)} may not move, but left the schedule"
                )
                break
        if plan.dispatch != "economic" and len(scenario.schedule_mw) == len(p):
            yield from _schedule_faults(own, is_movable)


def _apart(first: Floats, second: Floats) -> Bools:
    return _beyond(first, second) | _beyond(second, first)


def _schedule_faults(own: _Conditions, is_movable: Bools) -> Findings:
    scenario, study, island = own.scenario, own.evidence.study, own.units["island"].to_numpy()
    p, schedule, original = (
        np.array(scenario.point.generator_p_mw),
        np.array(scenario.schedule_mw),
        own.schedule,
    )
    is_scaled = study.generators.commitment != "merit_order" and study.initial_profile == "schedule"
    if not is_scaled:
        yield Unchecked(
            "The movable units' schedules, which the planner set by merit order or initial_profile."
        )
    # Units that are off their limits move in proportion to their output, and then share the losses.
    is_free = is_movable & (original > 1) & _beyond(schedule, own.low) & _beyond(own.high, schedule)
    is_free &= _beyond(own.available, original)
    is_free &= ~own.units.index.isin(
        own.evidence.snapshot(scenario.snapshot).energised.tables.supplement.exchanges
    )
    for number in np.unique(island):
        here, free = island == number, is_free & (island == number)
        if is_scaled and free.any():
            astray = schedule[free] - original[free] * schedule[free].sum() / original[free].sum()
            if np.maximum(astray, 0).sum() > _MOST_LOSSES * np.abs(schedule[here]).sum():
                yield f"scenario '{scenario.name}': the schedule is not the network's, scaled to the load"
        moved = (p - schedule)[here & is_movable]
        if (
            own.evidence.plan.dispatch == "fixed"
            and len(moved)
            and min(moved.max(), -moved.min()) > _TOLERANCE_MW
        ):
            yield f"scenario '{scenario.name}': units are redispatched, though the dispatch is fixed"
