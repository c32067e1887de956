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
from powsybl_facts.adapters.iidm.violations import LimitChecker, NetworkLimits, amperes
from powsybl_facts.adapters.powsybl.write.actions import carry_out
from powsybl_facts.adapters.powsybl.write.outages import Outages
from powsybl_facts.adapters.records.plan import OutageResult, Violation
from powsybl_facts.core.grid.elements import Bools, Floats, Names

# The defaults stop at a mismatch of 1e-4 pu, and leave up to 1 MW on the slack bus. So their solution of an
# intact network, which the plan may put right on a limit, counts from this share beyond it. A flow
# counts from that power beyond it, up to ten times the share.
_INTACT_SHARE, _SLACK_MW = 1e-3, 1.0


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
            self._equipment.network, bus_ids, np.ones(len(bus_ids), bool), scenario, "", self._limits
        )
        found = [own for own in found if own.kind != "angle"]  # IIDM has no such limits.
        return [own for own in found if not own.unit or abs(own.value - own.limit) > self._unsettled(own)]

    def _unsettled(self, violation: Violation) -> float:
        """How far the defaults may leave this quantity from the exact solution."""
        kv = self._equipment.branch_kv.get(violation.element, np.inf)
        by_slack = {"MVA": _SLACK_MW, "MW": _SLACK_MW, "A": float(amperes(_SLACK_MW, np.array(kv)))}
        share = _INTACT_SHARE * abs(violation.limit)
        return float(np.clip(by_slack.get(violation.unit, 0.0), share, 10 * share))

    def after(
        self, outage: OutageResult, elements: Sequence[str], remains: Bools, lasting: NetworkLimits | None
    ) -> list[Violation]:
        """Those with these elements out, at the buses that remain; then, after its action, the `lasting`."""
        with self._outages.without(elements) as (network, bus_ids):
            found = self._solved(network, bus_ids, remains, outage.name, outage.contingency, self._limits)
            if lasting and all(violation.unit for violation in found):
                carry_out(self._equipment, network, outage)
                checker = LimitChecker(self._equipment, lasting)
                found += self._solved(network, bus_ids, remains, outage.name, outage.contingency, checker)
        return [violation for violation in found if violation.element not in elements or not violation.unit]

    def _solved(
        self,
        network: Network,
        bus_ids: Names,
        remains: Bools,
        state: str,
        contingency: str,
        limits: LimitChecker,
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
        return limits.network_violations(
            state, solution, bool(contingency), self.before_kv if contingency else None
        )
