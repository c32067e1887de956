"""What a case says of its units and buses beside the numbers: names, fuels and areas."""

from __future__ import annotations

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.formats.matpower.case import MatpowerCase
from powsybl_facts.adapters.formats.matpower.columns import Bus
from powsybl_facts.adapters.formats.matpower.ids import bus_ids, generator_ids

# MATPOWER's fuels (genfuels) and unit types (gentypes), and the words that RTS-GMLC uses for them.
_SOURCES = {
    "WIND": "wind wt ws w1 w2 w3 w4",
    "SOLAR": "solar pv rtpv csp cp",
    "HYDRO": "hydro hydrops hy ha hb hk ps ror",
    "NUCLEAR": "nuclear",
    "THERMAL": "biomass coal dfo gas geothermal jetfuel lfg lignite ng oil refuse rfo wasteheat wood "
    "ca cc cs ct gt ic je st steam",
}
_SOURCE_OF = {word: source for source, words in _SOURCES.items() for word in words.split()}


def label_generators(network: Network, case: MatpowerCase) -> None:
    """Give the generators their names, and the energy source of their fuel or else their type."""
    ids = generator_ids(case)
    if case.gen_names:
        network.update_generators(pd.DataFrame({"name": case.gen_names}, index=ids))
    if case.gen_fuels or case.gen_types:
        blank = [""] * len(ids)
        sources = [
            _SOURCE_OF.get(fuel.lower()) or _SOURCE_OF.get(kind.lower(), "OTHER")
            for fuel, kind in zip(case.gen_fuels or blank, case.gen_types or blank, strict=True)
        ]
        network.update_generators(pd.DataFrame({"energy_source": sources}, index=ids))


def fuels(case: MatpowerCase) -> dict[str, str]:
    """By generator id, as the case spells them."""
    return dict(zip(generator_ids(case), case.gen_fuels, strict=False))


def areas(case: MatpowerCase, column: Bus = Bus.BUS_AREA) -> dict[str, str]:
    """The number of each bus's area, or its zone, by bus id."""
    return {bus: f"{area:.10g}" for bus, area in zip(bus_ids(case), case.bus[:, column], strict=True)}
