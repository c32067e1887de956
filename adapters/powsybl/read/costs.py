"""What each unit costs to run and to move, from the network's supplement and the study's table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from powsybl_facts.adapters.formats.prices import Prices, read_prices
from powsybl_facts.adapters.iidm.supplement import GeneratorCost
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.phrases import about, listing
from powsybl_facts.adapters.study.scenarios import Generators
from powsybl_facts.core.grid.elements import BASE_MVA, Bools, CostKinks, Floats
from powsybl_facts.errors import InputError


@dataclass(frozen=True)
class Costs:
    """The fields of the core's `Generators` and `Grid` that concern money, in per unit."""

    polynomials: Floats
    reactive_polynomials: Floats | None
    kinks: CostKinks
    up_price: Floats
    down_price: Floats
    co2_rate: Floats
    has_costs: bool
    notes: list[str]


def build_costs(tables: Tables, ids: pd.Index, is_movable: Bools, settings: Generators) -> Costs:
    """The costs of these units.

    Raises:
        InputError: If the table names what the network lacks, or prices only some of the movable units.
    """
    notes: list[str] = []
    of_generator = read_prices(tables, settings, notes)
    prices = [
        of_generator.get(name) or Prices(settings.up_price, settings.down_price) for name in ids.tolist()
    ]
    costs = [price.production for price in prices]
    has_cost = np.array([cost is not None for cost in costs])
    unpriced = ids[is_movable & ~has_cost]
    if len(unpriced) and any(price.is_from_table for price in of_generator.values()):
        raise InputError(
            f"{settings.costs}: no production cost for {len(unpriced):,} of the movable generators "
            f"({listing(unpriced, most=20)}); add them by id or energy source, or exclude them "
            "in generators.movable"
        )
    notes += about(
        unpriced if has_cost.any() else [], "generator", "no production cost, so none is used at all"
    )
    polynomials, kinks = _per_unit(costs)
    reactive = [
        GeneratorCost(polynomial=cost.reactive_polynomial) if cost and cost.reactive_polynomial else None
        for cost in costs
    ]
    return Costs(
        polynomials=polynomials,
        reactive_polynomials=_per_unit(reactive)[0] if any(reactive) else None,
        kinks=kinks,
        up_price=BASE_MVA * np.array([price.up for price in prices], float),
        down_price=BASE_MVA * np.array([price.down for price in prices], float),
        co2_rate=np.array([price.co2_rate for price in prices], float),
        has_costs=bool(has_cost.any()) and not len(unpriced),
        notes=notes,
    )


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
