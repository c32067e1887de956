"""The quadratic program of one iteration, and the back ends that solve it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any, Protocol

import clarabel
import numpy as np
import piqp
import qdldl
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import sum_at
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.sqp.sparse import same_pattern
from powsybl_facts.errors import InputError, nearest

DEFAULT_SOLVER = "piqp"
# A gradient above the first is the full price of a hard limit. The second is above most true multipliers.
_STEEP, _MILD = 1e4, 1e3
_AT_BOUND = 1e-7


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimise `x'Hx / 2 + gradient'x` with `equations x = targets`, `rows x <= bounds`, `low <= x <= high`.

    `hessian` is the upper triangle of the positive semidefinite H.
    """

    hessian: sp.csc_matrix
    gradient: Floats
    equations: sp.csc_matrix
    targets: Floats
    rows: sp.csc_matrix
    bounds: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class QpSolution:
    """An optimum and its multipliers. `bound_prices` is positive at an upper bound, negative at a lower."""

    x: Floats
    equation_prices: Floats
    row_prices: Floats
    bound_prices: Floats


class QpSolver(Protocol):
    """A back end."""

    def solve(self, program: QuadraticProgram, gap: float) -> QpSolution | None:
        """The optimum, to within `gap` of its objective; None if none was found."""


def make_solver(name: str) -> QpSolver:
    """The back end for a name that `check_solver` accepts."""
    if name == "clarabel":
        return ClarabelSolver()
    return PiqpSolver() if name == DEFAULT_SOLVER else CvxpySolver(name)


def check_solver(name: str) -> str:
    """The solver's name in lower case, if it is installed and solves quadratic programs."""
    if name.lower() == DEFAULT_SOLVER:
        return DEFAULT_SOLVER
    import cvxpy

    usable = [solver.lower() for solver in cvxpy.installed_solvers() if solver not in ("SCIPY", "ECOS_BB")]
    if name.lower() not in usable:
        raise InputError(f"solver '{name}' is not one of {', '.join(usable)}{nearest(name, usable)}")
    return name.lower()


class PiqpSolver:
    """PIQP, called directly. It keeps its ordering for as long as the pattern stays."""

    def __init__(self) -> None:
        self._solver: Any = None
        self._last: QuadraticProgram | None = None
        self._held_limits = True

    def solve(self, program: QuadraticProgram, gap: float) -> QpSolution | None:
        """See `QpSolver`. Clarabel takes over where PIQP fails.

        A variable that stays at its lower bound at a mild price does so at a steep one too. So while hard
        limits hold, that QP comes first: PIQP solves most of Svedala's so, and next to none as they are.
        """
        is_steep = (program.gradient > _STEEP) & np.isfinite(program.low)

        def holds_limits(found: QpSolution) -> bool:
            return bool(((found.x - program.low)[is_steep] < _AT_BOUND).all())

        if not is_steep.any():
            found = self._try(program, gap) or self._try(program, gap, is_careful=True)
            return found or ClarabelSolver().solve(program, gap)
        rebate = np.where(is_steep, program.gradient - _MILD, 0.0)
        mild = replace(program, gradient=program.gradient - rebate)
        found = self._try(mild if self._held_limits else program, gap)
        if found and self._held_limits:
            if holds_limits(found):
                x = np.where(is_steep, program.low, found.x)
                return replace(found, x=x, bound_prices=found.bound_prices - rebate)
            found = self._try(program, gap)
        found = found or ClarabelSolver().solve(program, gap)
        self._held_limits = found is not None and holds_limits(found)
        return found

    def _try(self, program: QuadraticProgram, gap: float, is_careful: bool = False) -> QpSolution | None:
        solver, is_steep = self._load(program), program.gradient.max(initial=0.0) > _STEEP
        settings = solver.settings
        settings.eps_abs, settings.eps_rel = float(np.clip(gap, 1e-8, 1e-5)), 1e-8
        # PIQP takes a relative gap of at least 1, so on a small objective it acts as an absolute one.
        settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = gap, min(1e-4, 300 * gap)
        settings.max_iter = 150 if is_careful else 70
        # With less regularisation PIQP breaks down on one national grid's QP in ten. With as much, it
        # stalls on half of Svedala's steep ones.
        settings.reg_finetune_lower_limit = 1e-13 if is_steep else 1e-12 if is_careful else 1e-10
        settings.delta_init, settings.reg_lower_limit = (1e-8, 1e-12) if is_steep else (1e-4, 1e-10)
        settings.iterative_refinement_always_enabled = is_careful
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        result = solver.result
        return QpSolution(
            np.array(result.x), np.array(result.y), np.array(result.z_u), result.z_bu - result.z_bl
        )

    def _load(self, program: QuadraticProgram) -> Any:
        last, self._last = self._last, program
        arguments = (
            program.hessian,
            program.gradient,
            program.equations,
            program.targets,
            program.rows,
            np.full(len(program.bounds), -np.inf),
            program.bounds,
            program.low,
            program.high,
        )
        matrices = ("hessian", "equations", "rows")
        is_known = last is not None and all(
            same_pattern(getattr(last, m), getattr(program, m)) for m in matrices
        )
        self._solver = self._solver if is_known else piqp.SparseSolver()
        (self._solver.update if is_known else self._solver.setup)(*arguments)
        return self._solver


class ClarabelSolver:
    """Slower than PIQP, and surer."""

    def solve(self, program: QuadraticProgram, gap: float) -> QpSolution | None:
        """See `QpSolver`. The solver keeps its own tolerances."""
        (rows, bounds), count = _inequalities(program), len(program.targets)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        found = clarabel.DefaultSolver(
            program.hessian,
            program.gradient,
            sp.vstack([program.equations, rows], format="csc"),
            np.concatenate([program.targets, bounds]),
            [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(bounds))],
            settings,
        ).solve()
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        return _solution(program, np.array(found.x), *np.split(np.array(found.z), [count]))


class CvxpySolver:
    """Any QP or cone solver that CVXPY has, such as ECOS, CPLEX or Gurobi."""

    def __init__(self, name: str) -> None:
        self._name = name.upper()

    def solve(self, program: QuadraticProgram, gap: float) -> QpSolution | None:
        """See `QpSolver`. The solver keeps its own tolerances."""
        import cvxpy as cp  # Importing it takes a second, which the default path never needs.

        x = cp.Variable(len(program.gradient))
        rows, bounds = _inequalities(program)
        equations, limits = program.equations @ x == program.targets, rows @ x <= bounds
        objective = program.gradient @ x + cp.sum_squares(_square_root(program.hessian) @ x) / 2
        problem = cp.Problem(cp.Minimize(objective), [equations, limits])
        try:
            with warnings.catch_warnings():
                # An inaccurate step is still judged by the merit function.
                warnings.simplefilter("ignore")
                problem.solve(solver=self._name)
        except cp.SolverError:
            return None
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or limits.dual_value is None:
            return None
        return _solution(program, np.asarray(x.value), np.asarray(equations.dual_value), limits.dual_value)


def _inequalities(program: QuadraticProgram) -> tuple[sp.csr_matrix, Floats]:
    """The rows, then the finite upper and lower bounds, as `A x <= b`."""
    identity = sp.identity(len(program.gradient), format="csr")
    above, below = np.isfinite(program.low), np.isfinite(program.high)
    rows = sp.vstack([program.rows, identity[below], -identity[above]], format="csr")
    return rows, np.concatenate([program.bounds, program.high[below], -program.low[above]])


def _solution(program: QuadraticProgram, x: Floats, equation_prices: Floats, prices: Floats) -> QpSolution:
    """From the multipliers of `_inequalities`."""
    above, below = np.flatnonzero(np.isfinite(program.low)), np.flatnonzero(np.isfinite(program.high))
    row_prices, upper, lower = np.split(prices, np.cumsum([len(program.bounds), len(below)]))
    return QpSolution(
        x, equation_prices, row_prices, sum_at(below, upper, len(x)) - sum_at(above, lower, len(x))
    )


def _square_root(upper: sp.csc_matrix) -> sp.csr_matrix:
    """A sparse R with R'R = H; left to itself, CVXPY may factorise H densely."""
    identity = sp.identity(upper.shape[0], format="csc")
    shifted = sp.csc_matrix(upper + sp.diags(1e-12 * (1 + upper.diagonal())))
    lower, pivots, order = qdldl.Solver(shifted, upper=True).factors()
    root = sp.diags(np.sqrt(np.maximum(pivots, 0))) @ (lower + identity).T
    return sp.csr_matrix(root @ identity.tocsr()[order])
