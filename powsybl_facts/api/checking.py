"""`check`: what was read, assumed and found wrong, without planning."""

from __future__ import annotations

from powsybl_facts.adapters.case.opening import NetworkSource, open_case
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.api.inputs import StudySource, as_study
from powsybl_facts.api.results import Check
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER


def check(network: NetworkSource, study: StudySource = None) -> Check:
    """Read a network and a study as `plan` would, and compare our equations with OpenLoadFlow's solution.

    Raises:
        InputError: With every fault in the network, the study and the files that it names.
    """
    notes: list[str] = []
    case = open_case(network, as_study(study, notes), DEFAULT_SOLVER, notes)
    is_series = case.problem.sites.is_series
    counts = {"SVC candidates": int((~is_series).sum()), "series candidates": int(is_series.sum())}
    if case.study.time_series is not None:
        counts["time steps"] = len(Steps.of_study(case))
    if case.study.security is not None:
        counts["contingencies"] = len(case.contingencies)
    return Check(case, counts)
