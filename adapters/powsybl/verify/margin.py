"""Whether OpenLoadFlow, at its defaults, solves a state with the load that the required margin adds."""

from __future__ import annotations

from collections.abc import Sequence

import pypowsybl.loadflow as lf
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.load_flow import solve
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.powsybl.verify.limits import is_chosen
from powsybl_facts.adapters.powsybl.write.outages import Outages
from powsybl_facts.adapters.records.plan import Violation
from powsybl_facts.adapters.study.security import Stability
from powsybl_facts.core.grid.elements import Bools, Names

# As shares of the load.
_FIRST_STEP, _LAST_STEP = 0.04, 5e-4
# What the defaults leave on a slack bus while the units have room.
_SLACK_MW = 1.0


class StressedFlow:
    """Of a network that holds a scenario, which stays as it is."""

    def __init__(self, equipment: Energised, rules: Stability) -> None:
        self._required, self._outages = rules.load_margin or 0.0, Outages(equipment)
        buses = equipment.topology.buses.iloc[equipment.loads["bus"]]
        places = zip(equipment.loads.index, buses["nominal_kv"], buses["region"], strict=True)
        rising = [name for name, kv, region in places if is_chosen(rules.loads, ({name}, [(kv, region)]))]
        self._loads = read_table(equipment.network, "loads", ["p0", "q0"]).loc[rising]

    def violations(
        self, state: str, element: str, out: Sequence[str], remains: Bools | bool
    ) -> list[Violation]:
        """One if the margin is not there with these elements out, at the buses that remain."""
        with self._outages.without(out) as (network, bus_ids):
            reached = self._reached(network, _areas(network, bus_ids, remains))
            network.update_loads(self._loads)
        if reached >= self._required:
            return []
        cause = "OpenLoadFlow has no solution with more load"
        return [
            Violation(
                scenario=state,
                element=element,
                kind="load_margin",
                value=100 * reached,
                limit=100 * self._required,
                unit="%",
                cause=cause,
            )
        ]

    def _reached(self, network: Network, areas: set[int]) -> float:
        """Near the nose a load flow needs a good start, so the load then rises in steps."""

        def solves(rise: float, start: str) -> bool:
            network.update_loads(self._loads * (1 + rise))
            parameters = lf.Parameters(
                getattr(lf.VoltageInitMode, start),
                component_mode=lf.ComponentMode.ALL_CONNECTED,
                write_slack_bus=False,
            )
            outcome = solve(network, [parameters], areas)
            return outcome.converged and all(abs(mw) <= _SLACK_MW for mw in outcome.slack_mw.values())

        if solves(self._required, "DC_VALUES"):
            return self._required
        reached, step, home = 0.0, _FIRST_STEP, network.get_working_variant_id()
        if not (solves(0.0, "DC_VALUES") or solves(0.0, "PREVIOUS_VALUES")):
            return reached
        # A run that fails wipes the voltages that the next would start from.
        solved = f"{home} solved"
        network.clone_variant(home, solved)
        while step >= _LAST_STEP and reached < self._required:
            if solves(rise := min(reached + step, self._required), "PREVIOUS_VALUES"):
                network.clone_variant(home, solved)
                reached = rise
            else:
                network.clone_variant(solved, home)
                step = (rise - reached) / 2
        network.remove_variant(solved)
        return reached


def _areas(network: Network, bus_ids: Names, remains: Bools | bool) -> set[int]:
    area = read_table(network, "buses", ["synchronous_component"])["synchronous_component"].reindex(bus_ids)
    return {int(number) for number in area[area.notna() & remains]}
