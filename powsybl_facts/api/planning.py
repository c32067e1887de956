"""`plan`: from a network and a study to a verified plan."""

from __future__ import annotations

from typing import Any

import powsybl_facts as facts
from powsybl_facts.adapters.case.inputs import NetworkSource
from powsybl_facts.adapters.formats.grid2op.installed import with_environment_found
from powsybl_facts.adapters.formats.loading import loaded_ahead
from powsybl_facts.adapters.plan.running import expect_work, running
from powsybl_facts.adapters.report.page import prepare_plan_report
from powsybl_facts.adapters.study.reading import StudySource, as_study
from powsybl_facts.core.runner import Progress
from powsybl_facts.core.sqp.qp import DEFAULT_SOLVER, check_solver


def plan(
    network: NetworkSource,
    study: StudySource = None,
    *,
    solver: str = DEFAULT_SOLVER,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit_s: float | None = None,
    progress: Progress | None = None,
) -> facts.Plan:
    """Find where to build SVCs and series compensators, and have OpenLoadFlow check the result.

    A run that fails or leaves violations returns too: look at `Plan.status`. The first Ctrl-C ends the run
    with the best plan so far.

    Args:
        network: A pypowsybl `Network`, a `pandapowerNet` or a Grid2Op environment, none of which is changed;
            or the path of one, or the name of an installed environment.
        study: A `Study`, its keys as a dictionary, or the path of one. By default the scenarios are the
            network's own time series, or else its snapshot alone.
        solver: "piqp", or a solver of CVXPY such as "ecos".
        jobs: Local worker processes. By default all cores, once that pays.
        scheduler: A Dask scheduler's address or a `distributed.Client`, to work on instead.
        time_limit_s: Replaces the study's. The last operating step and the verification come on top.
        progress: Called with a stage's name, its jobs done and their number (0 if unknown).

    Raises:
        InputError: With every fault in the input.
        SolveError: If our model of the network disagrees with OpenLoadFlow's.
    """
    network = with_environment_found(network)
    notes: list[str] = []
    study_source = study
    study, solver = as_study(study, notes), check_solver(solver)
    with running(
        jobs, scheduler, progress, study.time_limit_s if time_limit_s is None else time_limit_s
    ) as runner:
        expect_work(runner, study)
        runner.progress("Reading the network", 0, 0)
        with loaded_ahead(network, study.network) as loaded:
            # Loading the rest takes as long as Java's first copy of a national grid.
            from powsybl_facts.adapters.case.opening import open_case
            from powsybl_facts.api.solving import plan_case

            prepare_plan_report()
        case = open_case(network, study, solver, notes, study_source=study_source, loaded=loaded)
        return plan_case(case, runner, works_ahead=jobs != 1)
