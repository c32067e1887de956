"""Curative actions: what the control room may move after an outage, and what that costs.

An action is a change of some columns of `Point.vector`: units' outputs, levers with steps, and shed load.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats, sum_at
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.cuts import Moves
from powsybl_facts.core.scenarios.scenario import Point, Scenario


def can_act(problem: Problem, scenario: Scenario, point: Point) -> Bools:
    """By column."""
    guard, grid, sites, blocks = problem.guard, problem.grids[scenario.grid], problem.sites, point.blocks()
    assert guard is not None
    able, controls, kinds = np.zeros(blocks["capacity"].stop, bool), grid.controls, list(guard.acting)
    able[blocks["p"]] = grid.generators.is_movable & scenario.units_on() & (guard.corrective > 0)
    able[blocks["settings"]] = (sites.section > 0) & np.isin(sites.parameter, kinds)
    able[blocks["controls"]] = (controls.step > 0) & np.isin(controls.levers.main, kinds)
    able[blocks["controls"]] &= np.array([(c.kind, c.id) not in guard.held for c in controls.each], bool)
    able[blocks["shed"]] = guard.sheds
    return able


def action_prices(problem: Problem, scenario: Scenario, point: Point) -> Floats:
    """By column, the hourly price of a move up and of a move down while the outage stands. None earns."""
    units, blocks = problem.grids[scenario.grid].generators, point.blocks()
    prices = np.zeros((2, blocks["capacity"].stop))
    prices[:, blocks["p"]] = np.maximum([units.up_price, units.down_price], 0.0)
    prices[0, blocks["shed"]] = problem.lost_load_price or 0.0
    return prices


def expected_moves(problem: Problem, point: Point) -> Floats:
    """By column, the moves up and those down, each times the probability of its outage."""
    expected = np.zeros((2, point.blocks()["capacity"].stop))
    for name, (column, move) in point.actions.items() if problem.guard else ():
        assert problem.guard is not None
        expected[:, column] += problem.guard.probability_of(name) * np.maximum([move, -move], 0.0)
    return expected


def action_cost(problem: Problem, scenario: Scenario, point: Point) -> float:
    """Per hour, as expected."""
    if not point.actions:
        return 0.0
    return float((action_prices(problem, scenario, point) * expected_moves(problem, point)).sum())


def by_block(point: Point, moves: Moves) -> dict[str, Floats]:
    """An action as the change of each of the point's variables."""
    blocks = point.blocks()
    change = sum_at(*moves, blocks["capacity"].stop)
    return {name: change[block] for name, block in blocks.items()}


def after_action(point: Point, moves: Moves) -> Point:
    """The point with its levers where an action puts them. The units' moves are left to the load flow."""
    change = by_block(point, moves)
    moved = {name: getattr(point, name) + change[name] for name in ("settings", "controls", "shed")}
    return replace(point, anchors=point.anchors + change["controls"] * point.pinned_actions, **moved)
