"""Planning and operating with outages, whichever action follows them."""

from __future__ import annotations

from dataclasses import dataclass, replace

from powsybl_facts.core.grid.arrays import Floats
from powsybl_facts.core.operation.design import Design, bus_total
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.security.automatic import plan_automatically
from powsybl_facts.core.security.drafting import find_cures
from powsybl_facts.core.security.loop import operate_reoptimised, plan_reoptimised, sort_out
from powsybl_facts.core.security.tightening import Patience, operating, tighten
from powsybl_facts.core.security.watching import LARGE, Guard
from powsybl_facts.core.siting.choice import Rules
from powsybl_facts.core.siting.planner import Outcome
from powsybl_facts.core.sqp.operation import Operation

# Up to this many buses, cuts included, an operation is quickly solved again.
_SMALL = 1_000
# With many outages, the last screening and the security analysis get this share of a time limit, or
# what they take on two cores per bus and outage if that is less.
_CLOSING_SHARE, _CLOSING_S_PER_BUS, _LEAST_CLOSING_S = 0.4, 2.5e-5, 60.0


@dataclass(frozen=True)
class Secured:
    """How a plan stands up to its outages; its operations hold the findings.

    Attributes:
        incurable: By scenario, the outages that no set of candidates was found to hold.
    """

    guard: Guard
    incurable: list[frozenset[str]]


def plan_securely(
    problem: Problem, intact: Design, guard: Guard, rules: Rules, runner: Runner
) -> tuple[Outcome, Secured]:
    """The plan and its baseline, held to the same outages. `intact` is the baseline with none."""
    if (size := guard.size(problem, intact)) > LARGE:
        runner.keep_back(_CLOSING_SHARE, max(_LEAST_CLOSING_S, _CLOSING_S_PER_BUS * size))
    if guard.is_automatic:
        outcome, incurable, guard = plan_automatically(problem, intact, guard, rules, runner)
    else:
        guard = replace(guard, is_lean=size > LARGE)
        outcome, incurable = plan_reoptimised(problem, intact, guard, rules, runner)
    return outcome, Secured(guard, incurable)


def incurable_outages(problem: Problem, intact: Design, guard: Guard, runner: Runner) -> list[frozenset[str]]:
    """As `Secured.incurable`, without choosing devices."""
    if not guard.is_automatic:
        return sort_out(problem, intact, guard, runner)
    return [s.cuts.waived for s in find_cures(problem, guard, intact, runner).scenarios]


def withstand(problem: Problem, guard: Guard, design: Design, runner: Runner) -> Design:
    """A design's devices and steps, operated so as to withstand what outages they can."""
    if not guard.is_automatic:
        return operate_reoptimised(problem, guard, design, runner)
    return tighten(problem, guard, design, operating(problem, runner), runner, Patience(rounds=16, strikes=2))


def screened(problem: Problem, guard: Guard, design: Design, runner: Runner) -> Design:
    """A design as it is operated, with what its outages do if no action follows."""
    return tighten(problem, guard, design, operating(problem, runner), runner, Patience(rounds=0))


def recheck(
    problem: Problem, guard: Guard, scenario: Scenario, sizes: Floats, operation: Operation
) -> Operation:
    """An operation on cuts that were made for other devices, with those cuts renewed.

    It keeps the findings only of the outages that it was seen not to withstand.
    """
    design, runner = Design((scenario,), sizes, (operation,)), Runner()
    is_large = guard.size(problem, design) > LARGE
    if is_large and operation.is_feasible:
        return operation
    rounds = 0 if is_large else 8 if bus_total(problem, [scenario]) <= _SMALL else 2
    patience = Patience(rounds, tolerance=1e-3, strikes=2, in_full=0)
    design = tighten(problem, guard, design, operating(problem, runner), runner, patience)
    (operation,), given_up = design.operations, design.scenarios[0].cuts.waived - scenario.cuts.waived
    failing = [
        f
        for f in operation.outages
        if not f.holds and (f.contingency in given_up or not operation.is_feasible)
    ]
    return replace(operation, outages=tuple(failing))
