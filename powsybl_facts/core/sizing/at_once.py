"""A start for a staged sizing from one with a single stage, which needs fewer scenarios."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from powsybl_facts.core.grid.arrays import Bools, Floats
from powsybl_facts.core.operation.design import Design, Terms
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.sites import Sites
from powsybl_facts.core.sqp.operation import Operation


def at_once(problem: Problem, start: Design, terms: Terms) -> tuple[Problem, Design, Terms]:
    """With each device's last site standing from the first year, at its whole price, and one budget."""
    sites, is_kept = problem.sites, problem.sites.is_last
    merged = replace(
        sites,
        index=np.where(is_kept, sites.by_device(sites.index), -1),
        price=sites.by_device(sites.price, np.add),
        life_cycle=sites.by_device(sites.life_cycle, np.add),
        device=np.arange(len(sites)),
        year=np.ones(len(sites), int),
        is_paid_from=sites.is_paid_from[:1],
    )
    operations = tuple(_at(sites, operation, is_kept) for operation in start.operations)
    whole, *by_stage = np.broadcast_to(terms.budget, len(sites.outlays))
    return (
        replace(problem, sites=merged),
        replace(start, sizes=start.sizes * is_kept, operations=operations),
        Terms(terms.low * is_kept, terms.high * is_kept, min(whole, sum(by_stage))),
    )


def in_stages(sites: Sites, design: Design, terms: Terms) -> Design:
    """A design of that problem with each device at the sites of all its stages."""
    pairs = zip(design.scenarios, design.operations, strict=True)
    operations = tuple(
        _at(sites, operation, sites.index[scenario.grid] >= 0) for scenario, operation in pairs
    )
    sizes = np.clip(sites.by_device(design.sizes), terms.low, terms.high)
    return replace(design, sizes=sizes, operations=operations)


def _at(sites: Sites, operation: Operation, is_target: Bools) -> Operation:
    def moved(values: Floats) -> Floats:
        return sites.by_device(values, np.add) * is_target

    points = tuple(replace(point, settings=moved(point.settings)) for point in operation.points)
    return replace(operation, points=points, site_values=moved(operation.site_values))
