"""`check`: what was read, assumed and found wrong, without planning."""

from __future__ import annotations

from powsybl_facts.adapters.case.opening import NetworkSource, open_case
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.case.warnings import imbalance_warnings
from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.formats.grid2op.installed import with_environment_found
from powsybl_facts.adapters.study.reading import StudySource, as_study
from powsybl_facts.api.results import Check
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER


def check(network: NetworkSource, study: StudySource = None) -> Check:
    """Read a network and a study as `plan` would, and compare our equations with OpenLoadFlow's solution.

    Raises:
        InputError: With every fault in the network, the study and the files that it names.
    """
    network = with_environment_found(network)
    notes: list[str] = []
    case = open_case(network, as_study(study, notes), DEFAULT_SOLVER, notes)
    counts = {
        f"{kind.name if kind.name.isupper() else key.replace('_', ' ')} candidates": int(
            (case.problem.sites.kind == key)[case.problem.sites.is_last].sum()
        )
        for key, kind in DEVICE_KINDS.items()
        if getattr(case.study, key) is not None
    }
    case.warnings.extend(imbalance_warnings(case))
    if case.study.time_series is not None:
        counts["time steps"] = len(Steps.of_study(case))
    if case.study.security is not None:
        counts["contingencies"] = len(case.contingencies)
    return Check(case, counts)
