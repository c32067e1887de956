"""Set points for a plan's devices at every step of a series whose dispatch is given."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.plan.running import running
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.records.profiles import Profiles
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.operation.relieving import relieving_settings
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER


def device_schedule(plan_file: PlanFile, network: Network, profiles: Profiles) -> pd.DataFrame:
    """The settings that best keep flows and voltages within limits, with only the devices acting.

    Generators keep the series' output and voltage, as they do under an agent that does nothing.

    Returns:
        One row per step and one column per device id: Mvar injected, or ohm added.
    """
    study = Study(dispatch="fixed", limits=plan_file.study["limits"])
    case = open_case(network, study, DEFAULT_SOLVER, [], plan_file.devices)
    grid, steps = case.problem.grids[0], Steps(case, profiles, 1.0)
    units = grid.generators
    targets = (
        profiles.generator_v_kv.reindex(columns=units.id).to_numpy(float) / grid.buses.nominal_kv[units.bus]
    )
    targets = np.where(np.isnan(targets), grid.buses.vm[units.bus], targets)
    with running(None, None, None) as runner:
        settings = relieving_settings(case.problem, steps.scenarios().all(), targets, runner)
    return pd.DataFrame(settings * case.problem.sites.unit, profiles.names, [d.id for d in plan_file.devices])
