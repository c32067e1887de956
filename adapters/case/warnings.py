"""Where a plan departs from the time series or the snapshot that it was given, each with its figure."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.core.scenarios.balancing import island_demand
from powsybl_facts.core.scenarios.horizon import HOURS_PER_YEAR
from powsybl_facts.core.scenarios.scenario import Dispatch

# Published series are rounded to 0.1 MW, so they pass a limit by as much.
_ROUNDING_MW = 0.1
# Generation is in balance between these multiples of the load; the rest is losses.
_BALANCED = (0.98, 1.1)
_NEARLY_A_YEAR = 0.95


def series_warnings(case: Case, profiles: Profiles, scale: float) -> list[str]:
    """What of a series is left out or cut, its negative loads, and how little of a year it covers."""
    grid, warnings = case.problem.grids[0], list[str]()
    units = grid.generators
    new = [name for change in case.study.change for name in change.in_service]
    low, high = (pd.Series(BASE_MVA * bound, units.id) for bound in (units.p_min, units.p_max))
    fixed = units.id[units.p_min == units.p_max]

    def warn(table: pd.DataFrame, noun: str, statement: str, unit: str = "MW") -> None:
        """About the columns of a table that are not all 0, with the largest of their sums."""
        table = table.loc[:, (table != 0).any() & ~table.columns.isin(new)].abs()
        most = f"up to {table.sum(axis=1).max():,.6g} {unit}"
        warnings.extend(about(table.columns, noun, statement.format(most)))

    dead = "not energised, so the series is left out ({})"
    warn(scale * profiles.load_p.drop(columns=grid.loads.id, errors="ignore"), "load", dead)
    warn(scale * profiles.load_q.drop(columns=grid.loads.id, errors="ignore"), "load", dead, "Mvar")
    for table in (profiles.generator_p, profiles.generator_available):
        warn(
            scale * table.drop(columns=units.id, errors="ignore"),
            "element",
            "not a unit in service, so the series is left out ({})",
        )
        held = scale * table.filter(items=fixed)
        held = held.loc[:, ((held - high.loc[held.columns]).abs() > 1e-6).any()]
        warn(held, "unit", "without any active range, so the series is left out ({})")
        given = scale * table.filter(items=high.index.difference(fixed, sort=False))
        beyond = given - given.clip(low.clip(upper=0).loc[given.columns], high.loc[given.columns], axis=1)
        rounding = (0.01 * (high - low)).clip(upper=_ROUNDING_MW).loc[given.columns]
        warn(
            beyond * (beyond.abs() > rounding), "unit", "the series leaves the active range, and is cut by {}"
        )
    both = profiles.generator_p.columns.intersection(profiles.generator_available.columns)
    excess = scale * (profiles.generator_p[both] - profiles.generator_available[both].clip(lower=0))
    warn(excess.clip(lower=0), "unit", "scheduled above what is available, and cut by {}")
    fleet, study, scheduled = case.main.fleet, case.study, scale * profiles.generator_p
    statement = "takes up the imbalance, in place of its schedule of {}"
    warn(scheduled.filter(items=units.id[fleet.is_exchange]), "external grid", statement)
    for key, is_replaced in (
        ("dispatch", case.dispatch is Dispatch.ECONOMIC),
        ("initial_profile", study.initial_profile != "schedule"),
        ("generators.commitment", study.generators.commitment == "merit_order"),
    ):
        free = units.id[units.is_movable & ~fleet.is_weather_bound & ~fleet.is_exchange & is_replaced]
        warn(
            scheduled.filter(items=free),
            "unit",
            f"the study's {key} sets the output, and not the schedule of {{}}",
        )
    negative = scale * profiles.load_p.filter(items=grid.loads.id).clip(upper=0)
    warn(negative, "load", "negative in the series, so taken as generation that cannot be curtailed ({})")
    hours = profiles.hours.sum()
    if hours < _NEARLY_A_YEAR * HOURS_PER_YEAR and case.problem.hours:
        warnings.append(
            f"The time series covers {hours:,.4g} h, and stands for every year of the horizon: each step "
            f"counts {HOURS_PER_YEAR / hours:,.4g} times a year."
        )
    return warnings


def imbalance_warnings(case: Case) -> list[str]:
    """A sentence for each synchronous area whose generators' targets are far from its load."""
    grid, warnings = case.problem.grids[0], []
    units, island = grid.generators, grid.buses.island[grid.generators.bus]
    targets = read_table(case.main.network, "generators", ["target_p"])["target_p"].reindex(units.id)
    targets = np.where(targets.isna(), BASE_MVA * units.p, targets)
    for number, load in enumerate(BASE_MVA * island_demand(grid, grid.loads.p)):
        here = island == number
        generation, turnover = targets[here].sum(), max(abs(load), np.abs(targets[here]).sum())
        if not _BALANCED[0] - 1 <= (generation - load) / max(turnover, 1e-3) <= _BALANCED[1] - 1:
            area = f" in the area of {units.id[grid.slack_generator[number]]}" if island.any() else ""
            warnings.append(
                f"The snapshot has an imbalance of {generation - load:+,.5g} MW{area}: {generation:,.5g} MW "
                f"of generation for {load:,.5g} MW of load. The units' schedule is scaled to meet the load."
            )
    return warnings
