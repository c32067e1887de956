"""The operator's default load flow, with every synchronous area accounted for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pypowsybl.loadflow as lf
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.load_flow import DC_FIRST, SolutionReader, solve
from powsybl_facts.adapters.iidm.tables import read_table
from powsybl_facts.adapters.iidm.violations import LimitChecker, NetworkLimits
from powsybl_facts.adapters.powsybl.write.outages import Outages
from powsybl_facts.adapters.records.plan import OutageResult, Violation
from powsybl_facts.core.grid.elements import Bools, Floats, Names

# The defaults stop at a mismatch of 1e-4 pu, and leave up to 1 MW on the slack bus. So their solution of an
# intact network, which the plan may put right on a limit, counts from this share beyond it.
_INTACT_SHARE = 1e-3


class DefaultFlow:
    """Of a network that holds a scenario. Use it inside `built_in_defaults`.

    Attributes:
        before_kv: The scenario's voltages, from which an outage's steps count.
    """

    def __init__(self, equipment: Energised, limits: NetworkLimits, before_kv: Floats) -> None:
        self.before_kv = before_kv
        self._equipment, self._reader = equipment, SolutionReader(equipment)
        self._limits = LimitChecker(equipment, limits)
        self._attempts = [
            lf.Parameters(
                getattr(lf.VoltageInitMode, start),
                component_mode=lf.ComponentMode.ALL_CONNECTED,
                write_slack_bus=False,
            )
            for start in DC_FIRST[:2]
        ]

    @cached_property
    def _outages(self) -> Outages:
        return Outages(self._equipment)

    def intact(self, scenario: str) -> list[Violation]:
        """Those with every element in service."""
        bus_ids = self._equipment.topology.buses.index.to_numpy(object)
        found = self._solved(
            self._equipment.network, bus_ids, np.ones(len(bus_ids), bool), scenario, "", False
        )
        return [v for v in found if not v.unit or abs(v.value - v.limit) > _INTACT_SHARE * abs(v.limit)]

    def after(
        self, outage: OutageResult, elements: Sequence[str], remains: Bools, is_corrective: bool
    ) -> list[Violation]:
        """Those with these elements out, at the buses that remain; and those after the corrective action."""
        with self._outages.without(elements) as (network, bus_ids):
            found = self._solved(network, bus_ids, remains, outage.name, outage.contingency, True)
            if is_corrective and all(violation.unit for violation in found):
                if outage.action_mw:
                    target = read_table(network, "generators", ["target_p"]).loc[list(outage.action_mw)]
                    network.update_generators(target.add(list(outage.action_mw.values()), axis=0))
                found += self._solved(network, bus_ids, remains, outage.name, outage.contingency, False)
        return [violation for violation in found if violation.element not in elements or not violation.unit]

    def _solved(
        self, network: Network, bus_ids: Names, remains: Bools, state: str, contingency: str, is_brief: bool
    ) -> list[Violation]:
        topology = self._equipment.topology
        area = read_table(network, "buses", ["synchronous_component"])["synchronous_component"]
        area = area.reindex(bus_ids).where(remains)
        outcome = solve(network, self._attempts, {int(number) for number in area.dropna()})
        if not outcome.converged:
            bus = topology.buses["name"].iloc[int(area.isin(outcome.failed_areas).argmax())]
            cause = f"OpenLoadFlow at its defaults: {outcome.status} in the synchronous area of {bus}"
            return [Violation.unsolved(state, contingency or bus, cause)]
        # What is not solved keeps the values of an earlier run.
        solution, is_dead = self._reader.read(network, bus_ids), np.append(area.isna(), True)
        solution.v_kv[is_dead[:-1]] = np.nan
        solution.end_p[is_dead[topology.ends["bus"].to_numpy()]] = np.nan
        return self._limits.network_violations(
            state, solution, is_brief, self.before_kv if contingency else None
        )
