"""The QP back ends, on a program solved by hand."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from powsybl_facts import InputError
from powsybl_facts.core.sqp.qp import QuadraticProgram, check_solver, make_solver


def program(target=3.0):
    """Its optimum is (1, 1.5, 0.5), where the gradient is (-2.5, -1, 2)."""
    return QuadraticProgram(
        hessian=sp.csc_matrix([[2.0, 1.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 2.0]]),
        gradient=np.array([-6.0, -5.0, 1.0]),
        equations=sp.csc_matrix([[1.0, 1.0, 1.0]]),
        targets=np.array([target]),
        rows=sp.csc_matrix([[1.0, 0.0, 0.0]]),
        bounds=np.array([1.0]),
        low=np.array([-np.inf, 0.0, 0.5]),
        high=np.array([np.inf, 5.0, 5.0]),
    )


@pytest.mark.parametrize("name", ["piqp", "ecos", "clarabel"])
def test_optimum_and_the_signs_of_its_multipliers(name):
    solution = make_solver(name).solve(program(), 1e-9)
    assert solution.x == pytest.approx([1, 1.5, 0.5], abs=1e-3)
    assert solution.equation_prices == pytest.approx([1], abs=1e-2)
    assert solution.row_prices == pytest.approx([1.5], abs=1e-2)
    assert solution.bound_prices == pytest.approx([0, 0, -3], abs=1e-2)


@pytest.mark.parametrize("name", ["piqp", "ecos", "clarabel"])
def test_an_infeasible_program_gives_no_step(name):
    assert make_solver(name).solve(program(target=100.0), 1e-9) is None


@pytest.mark.parametrize("target", [3.0, 8.0], ids=["at its bound", "forced off it"])
def test_a_steep_price_gives_the_same_optimum_and_multipliers_as_in_clarabel(target):
    steep = replace(program(target), gradient=np.array([-6.0, -5.0, 2e5]))
    ours, truth = (make_solver(name).solve(steep, 1e-9) for name in ("piqp", "clarabel"))
    assert ours.x == pytest.approx(truth.x, abs=1e-3)
    assert ours.bound_prices == pytest.approx(truth.bound_prices, abs=1)
    assert ours.equation_prices == pytest.approx(truth.equation_prices, abs=1)


def test_an_unknown_solver_is_refused_with_the_nearest():
    assert check_solver("ECOS") == "ecos"
    with pytest.raises(InputError, match="did you mean 'ecos'"):
        check_solver("ecoss")
