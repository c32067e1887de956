"""Short ways to state a planning problem in a test."""

from functools import cache

import powsybl_facts as facts
from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.case.scenarios import snapshot_scenarios
from powsybl_facts.core.runner import Runner
from tests.cases import case_path

CASE30 = facts.example_path("case30.m")
NO_CANDIDATES = {"svc": {"candidates": []}, "series": {"candidates": []}}
YEARS = (1, 4, 7)


def levels(scales, weights=None):
    """Scenarios that scale every load."""
    weights = weights or [1] * len(scales)
    return [{"load_scale": scale, "weight": weight} for scale, weight in zip(scales, weights, strict=True)]


def staged(scales, budgets):
    """The keys of a study with a scenario in each of `YEARS`, and a stage for each budget."""
    return {
        "discount_rate": 0.05,
        "max_devices": "unlimited",
        "scenario": [{"year": year, "load_scale": scale} for year, scale in zip(YEARS, scales, strict=True)],
        "stage": [{"year": year, "budget": budget} for year, budget in zip(YEARS, budgets, strict=False)],
    }


def source(network):
    return case_path(network) if isinstance(network, str) else network


def plan(network, solver="piqp", **keys):
    """Plan on a case name, a path or a network, in this process."""
    return facts.plan(source(network), facts.Study(**keys), solver=solver, jobs=1)


def sizes(result):
    return {device.location: device.capacity for device in result.record.devices}


def core_problem(network, **keys):
    """The core's problem and scenarios."""
    case = open_case(source(network), facts.Study(**keys), "piqp", [])
    return case.problem, snapshot_scenarios(case, Runner()).all()


@cache
def peak_plan():
    """The paper's Table III. Shared between tests, so not to be changed."""
    return facts.plan(CASE30, facts.example_path("peak.toml"), jobs=1)
