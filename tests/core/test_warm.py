"""The two warm-started QP methods against PIQP, on the QPs of real solves."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from powsybl_facts.core.operation.baseline import solve_baseline
from powsybl_facts.core.operation.design import Terms
from powsybl_facts.core.operation.operating import operate
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sizing.joint import solve_jointly
from powsybl_facts.core.sqp import sparse, subproblem
from powsybl_facts.core.sqp.active_set import ActiveSet
from powsybl_facts.core.sqp.conditions import Conditions, SoftProgram
from powsybl_facts.core.sqp.interior import Interior
from powsybl_facts.core.sqp.qp import PiqpSolver, QuadraticProgram
from powsybl_facts.core.sqp.solver import Effort
from powsybl_facts.core.sqp.warm import solve_warm
from tests.studies import core_problem, levels

METHODS = {
    "active set": lambda conditions: ActiveSet(conditions).solve(1e-8, np.inf),
    "interior": lambda conditions: Interior(conditions, 1e-2).solve(1e-8),
}


def by_hand(row_price, target=3.0):
    """With a dear row, the optimum is (1, 1.5, 0.5) and the row's price is 1.5."""
    hard = QuadraticProgram(
        hessian=sp.csc_matrix([[2.0, 1.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 2.0]]),
        gradient=np.array([-6.0, -5.0, 1.0]),
        equations=sp.csc_matrix([[1.0, 1.0, 1.0]]),
        targets=np.array([target]),
        rows=sp.csc_matrix([[1.0, 0.0, 0.0]]),
        bounds=np.array([1.0]),
        low=np.array([-np.inf, 0.0, 0.5]),
        high=np.array([5.0, 5.0, 5.0]),
    )
    return SoftProgram(hard, np.array([row_price]), mismatch_price=100.0)


def objective(program, x):
    hard, is_soft = program.hard, np.isfinite(program.row_prices)
    excess = np.maximum(hard.rows @ x - hard.bounds - 1e-8, 0)
    bend = x @ (hard.hessian @ x) - x @ (hard.hessian.diagonal() * x) / 2
    return hard.gradient @ x + bend + program.row_prices[is_soft] @ excess[is_soft]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("row_price", "x", "paid"),
    [(np.inf, [1, 1.5, 0.5], 1.5), (9.0, [1, 1.5, 0.5], 1.5), (0.5, [1.5, 1, 0.5], 0.5)],
)
def test_a_row_holds_unless_it_is_cheaper_to_exceed(method, row_price, x, paid):
    conditions = Conditions(by_hand(row_price), np.zeros(1), np.zeros(1))
    solution = conditions.solution(METHODS[method](conditions))
    assert solution.x == pytest.approx(x, abs=1e-6)
    assert solution.equation_prices == pytest.approx([5 - x[0] - 2 * x[1]], abs=1e-6)
    assert solution.row_prices == pytest.approx([paid], abs=1e-6)
    assert solution.bound_prices[2] == pytest.approx(-2 - solution.equation_prices[0], abs=1e-6)


def test_equations_that_cannot_hold_are_left_to_the_back_end():
    program = by_hand(9.0, target=20.0)
    assert solve_warm(program, np.zeros(1), np.zeros(1), 1e-8) is None
    assert program.solve_with(PiqpSolver(), 1e-8)[1] == pytest.approx(5, abs=1e-5)


@pytest.fixture(scope="module")
def neighbours():
    problem, scenarios = core_problem("pglib_opf_case118_ieee", scenario=levels([1.05, 1.0]))
    return problem, solve_baseline(problem, scenarios, "schedule", Runner())


@pytest.fixture(scope="module")
def programs(neighbours):
    """The next load level from this one, a device added, and a load level with limits that cannot hold."""
    (problem, baseline), seen = neighbours, []
    first, start = baseline.scenarios[0], baseline.operations[0].points
    best = int(np.argmax(baseline.site_values / np.maximum(problem.sites.price, 1e6)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subproblem, "solve_warm", lambda *arguments: seen.append(arguments))
        operate(problem, baseline.scenarios[1], baseline.sizes, start)
        solve_jointly(problem, baseline, Terms.at(problem.sites, [best], np.inf), Effort())
        heavy = replace(first, load_p=1.3 * first.load_p, load_q=1.3 * first.load_q)
        assert not operate(problem, heavy, baseline.sizes, start, Effort(penalties=(1e2,))).is_feasible
    return seen


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_piqps_optimum(method, programs):
    solved = 0
    for program, equation_prices, row_prices, _ in programs:
        conditions = Conditions(program, equation_prices, row_prices)
        if (unknowns := METHODS[method](conditions)) is None:
            continue
        solved += 1
        x, hard, (reference, _) = (
            conditions.solution(unknowns).x,
            program.hard,
            program.solve_with(PiqpSolver(), 1e-8),
        )
        assert hard.equations @ x == pytest.approx(hard.targets, abs=1e-7)
        assert ((hard.low - 1e-7 <= x) & (x <= hard.high + 1e-7)).all()
        assert (hard.rows @ x - hard.bounds)[np.isinf(program.row_prices)].max(initial=0) < 1e-7
        assert objective(program, x) == pytest.approx(objective(program, reference.x), rel=1e-5, abs=1e-5)
    assert solved > len(programs) / 2


def test_a_solve_does_not_depend_on_what_was_solved_before(neighbours):
    problem, baseline = neighbours

    def solve():
        return operate(problem, baseline.scenarios[1], baseline.sizes, baseline.operations[0].points)

    vars(sparse._kept).clear()
    assert solve().points[0].vm.tobytes() == solve().points[0].vm.tobytes()
