"""What each unit costs to run and to move, from the network's supplement and the study's table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.files.cost_table import CostRow, read_cost_table
from powsybl_facts.adapters.iidm.supplement import GeneratorCost
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.phrases import about, first_faults, listing
from powsybl_facts.adapters.study.scenarios import Generators
from powsybl_facts.core.grid.elements import BASE_MVA, Bools, CostKinks, Floats
from powsybl_facts.errors import InputError, nearest


@dataclass(frozen=True)
class Costs:
    """The fields of the core's `Generators` and `Grid` that concern money, in per unit."""

    polynomials: Floats
    kinks: CostKinks
    up_price: Floats
    down_price: Floats
    has_costs: bool
    notes: list[str]


def build_costs(tables: Tables, ids: pd.Index, is_movable: Bools, settings: Generators) -> Costs:
    """The costs of these units. A row for an id beats one for an energy source, which beats the network's.

    Raises:
        InputError: If the table names what the network lacks, or prices only some of the movable units.
    """
    rows = _rows_by_unit(tables, settings)
    costs: list[GeneratorCost | None] = []
    up, down = [], []
    for name in ids.tolist():
        own = rows.get(name, [])
        priced = [[row.constant, row.linear, row.quadratic] for row in own if _has_production_cost(row)]
        if priced:
            costs.append(GeneratorCost(polynomial=[term or 0.0 for term in priced[0]]))
        else:
            costs.append(tables.supplement.costs.get(name))
        up.append(next((row.up_price for row in own if row.up_price is not None), settings.up_price))
        down.append(next((row.down_price for row in own if row.down_price is not None), settings.down_price))

    has_cost = np.array([cost is not None for cost in costs])
    unpriced = ids[is_movable & ~has_cost]
    if len(unpriced) and any(_has_production_cost(row) for own in rows.values() for row in own):
        raise InputError(
            f"{settings.costs}: no production cost for {len(unpriced):,} of the movable generators "
            f"({listing(unpriced, most=20)}); add them by id or energy source, or exclude them "
            "in generators.movable"
        )
    notes = about(
        unpriced if has_cost.any() else [], "generator", "no production cost, so none is used at all"
    )
    polynomials, kinks = _per_unit(costs)
    has_costs = bool(has_cost.any()) and not len(unpriced)
    return Costs(
        polynomials, kinks, BASE_MVA * np.array(up, float), BASE_MVA * np.array(down, float), has_costs, notes
    )


def _has_production_cost(row: CostRow) -> bool:
    return any(term is not None for term in (row.constant, row.linear, row.quadratic))


def _rows_by_unit(tables: Tables, settings: Generators) -> dict[str, list[CostRow]]:
    """The table's rows that apply to each generator, the most specific first."""
    if settings.costs is None:
        return {}
    sources = tables["generators"]["energy_source"].to_dict()
    rows = read_cost_table(settings.costs)
    by_id = {row.id: row for row in rows if row.id is not None}
    by_source = {row.energy_source: row for row in rows if row.id is None}

    def unknown(name: str) -> str:
        place = f"{settings.costs}, line {by_id[name].line}"
        return f"{place}: the network has no generator '{name}'{nearest(name, sources)}"

    if faults := first_faults((name for name in by_id if name not in sources), unknown, settings.costs):
        raise InputError(*faults)
    return {
        name: [row for row in (by_id.get(name), by_source.get(source)) if row is not None]
        for name, source in sources.items()
    }


def _per_unit(costs: list[GeneratorCost | None]) -> tuple[Floats, CostKinks]:
    width = max([2, *(len(cost.polynomial) for cost in costs if cost is not None)])
    polynomials = np.zeros((len(costs), width))
    kinks = []
    for unit, cost in enumerate(costs):
        if cost is None:
            continue
        polynomials[unit, : len(cost.polynomial)] = cost.polynomial
        if cost.points:
            p, hourly = np.array(cost.points).T
            slopes = np.diff(hourly) / np.diff(p) if len(p) > 1 else np.zeros(1)
            polynomials[unit, :2] = hourly[0] - slopes[0] * p[0], slopes[0]
            kinks += [(unit, at, rise) for at, rise in zip(p[1:-1], np.diff(slopes), strict=True) if rise > 0]
    unit_of, at_mw, rises = np.array(kinks).reshape(-1, 3).T
    return (
        polynomials * BASE_MVA ** np.arange(width),
        CostKinks(unit_of.astype(np.intp), at_mw / BASE_MVA, rises * BASE_MVA),
    )
