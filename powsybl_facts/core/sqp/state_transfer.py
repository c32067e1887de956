"""The exchange that a transfer's scenario is for: a row that bounds it, or a price on all of it."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.limits import SEVERITY, Quantity, transferred
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Point, Scenario
from powsybl_facts.core.sqp.program import Role
from powsybl_facts.core.sqp.state import State


def add_transfer(state: State) -> None:
    """Each per unit is worth the typical price of energy, for which the solver's tolerances are made."""
    program, scenario, transfer = state.program, state.scenario, state.scenario.transfer
    if transfer is None or scenario.outage is not None:
        return
    if scenario.weight > 0:
        # Beyond reach, so that the row's price is paid on all that is missing.
        least = transferred(state.problem, scenario, state.start) + 2 * np.abs(scenario.load_p).sum() + 1
        pricing = {"price": state.weight, "start_price": state.weight}
    else:
        least, pricing = transfer.least, state.pricing(SEVERITY[[Quantity.TRANSFER]], Role.INTACT)
    if least > -np.inf:
        border, sign = transfer.border, transfer.sign
        export, slopes = border.by_links(state.grid.controls, state.start.anchors)
        (row,) = program.at_most(bound=np.array([sign * export - least]), **pricing)
        program.row_flows.add(branch=state.branch_row[border.branch], end=border.end, row=row, factor=-sign)
        program.row_entries.add(
            variable=state.controls[slopes != 0], row=row, factor=-sign * slopes[slopes != 0]
        )


def transfer_value(problem: Problem, scenario: Scenario, point: Point) -> float:
    """Per hour, where the transfer is maximised."""
    is_maximised = scenario.transfer and scenario.weight > 0 and scenario.outage is None
    return problem.energy_price * transferred(problem, scenario, point) if is_maximised else 0.0
