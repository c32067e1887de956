"""What each generator costs, in physical units: from the study's table, else from the network."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from powsybl_facts.adapters.files.cost_table import CostRow, read_cost_table
from powsybl_facts.adapters.iidm.supplement import GeneratorCost
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.unlisted import marginal_costs
from powsybl_facts.adapters.phrases import about, first_faults
from powsybl_facts.adapters.study.scenarios import Generators
from powsybl_facts.errors import InputError, nearest


@dataclass(frozen=True)
class Prices:
    """One unit's. `up` and `down` are per MWh away from the schedule, `co2_rate` in t/MWh."""

    up: float
    down: float
    production: GeneratorCost | None = None
    is_from_table: bool = False
    co2_rate: float | None = None


def read_prices(tables: Tables, settings: Generators, notes: list[str]) -> dict[str, Prices]:
    """By generator id. A row for the unit beats one for its fuel, then its energy source, then the network.

    Raises:
        InputError: If the table is faulty, or names what the network lacks.
    """
    rows, marginal, prices = _rows_by_unit(tables, settings, notes), marginal_costs(tables), {}
    from_startup, unpriced = [], []
    for name in tables["generators"].index.tolist():
        own = rows.get(name, [])
        costs = [(row.constant, row.linear, row.quadratic) for row in own]
        terms = next((terms for terms in costs if terms != (None, None, None)), None)
        production = tables.supplement.costs.get(name)
        if terms:
            reactive = production.reactive_polynomial if production else []
            production = GeneratorCost(
                polynomial=[term or 0.0 for term in terms], reactive_polynomial=reactive
            )
        elif production is None and name in marginal:
            production = GeneratorCost(polynomial=[0.0, marginal[name]])
            from_startup.append(name)
        up, down = settings.up_price, settings.down_price
        if name in tables.supplement.exchanges:
            # What is imported is paid for, and what is exported earns as much.
            if production is not None and len(production.polynomial) > 1:
                up = production.polynomial[1]
            up = next((row.up_price for row in own if row.up_price is not None), up)
            down = -up
            if production is None:
                unpriced.append(name)
        prices[name] = Prices(
            next((row.up_price for row in own if row.up_price is not None), up),
            next((row.down_price for row in own if row.down_price is not None), down),
            production,
            terms is not None,
            next((row.co2_rate for row in own if row.co2_rate is not None), None),
        )
    statement = "no price is given, so imports cost generators.up_price, and exports earn it"
    notes += about(unpriced, "external grid", statement)
    for name in unpriced if any(price.production for price in prices.values()) else ():
        prices[name] = replace(prices[name], production=GeneratorCost(polynomial=[0.0, prices[name].up]))
    notes += about(from_startup, "generator", "priced at the marginal cost of the network's generatorStartup")
    gainful = (name for name, price in prices.items() if price.up + price.down < 0)
    cause = "up_price and down_price add up to less than 0, so moving up and back down would earn money"
    if faults := about(gainful, "generator", cause):
        raise InputError(f"{settings.costs}: {faults[0]}")
    return prices


def _rows_by_unit(tables: Tables, settings: Generators, notes: list[str]) -> dict[str, list[CostRow]]:
    """The table's rows that apply to each generator, the most specific first."""
    if settings.costs is None:
        return {}
    units = tables["generators"]
    fuels = {name: fuel.upper() for name, fuel in tables.supplement.fuels.items() if fuel}
    rows = read_cost_table(settings.costs, notes, sorted(set(fuels.values())))
    uses = Counter(units["name"].tolist())
    id_of = {label: name for name, label in units["name"].items() if label and uses[label] == 1}
    id_of |= {name: name for name in units.index.tolist()}

    def unknown(row: CostRow) -> str:
        place = f"{settings.costs}, line {row.line}"
        if row.id in id_of:
            return f"{place}: '{row.id}' is priced twice, by its id and by its name"
        return f"{place}: the network has no generator '{row.id}'{nearest(str(row.id), id_of)}"

    by_id = {id_of[row.id]: row for row in rows if row.id in id_of}
    astray = (row for row in rows if row.id is not None and by_id.get(id_of.get(row.id)) is not row)
    if faults := first_faults(astray, unknown, settings.costs):
        raise InputError(*faults)
    by_source = {row.energy_source: row for row in rows if row.id is None}
    return {
        name: [row for row in (by_id.get(name), by_source.get(fuels.get(name)), by_source.get(source)) if row]
        for name, source in units["energy_source"].items()
    }
