"""How a program's variables enter the branch equations: the chain rule between the two."""

from __future__ import annotations

import numpy as np

from powsybl_facts.core.grid.arrays import Floats, Ints, runs, sum_at
from powsybl_facts.core.grid.branch_flows import BranchState
from powsybl_facts.core.grid.levers import Parameter
from powsybl_facts.core.grid.slopes import ARGUMENT
from powsybl_facts.core.sqp.program import Program


class BranchTerms:
    """One entry for each variable of each branch: its four voltage variables first, then its levers."""

    def __init__(self, program: Program) -> None:
        self._branches = branches = program.branches.all
        buses, terms, count = program.buses.all, program.terms.all, program.branches.count
        self._va, self._vm = buses.va, buses.vm
        own = terms.parameter > Parameter.ADMITTANCE
        self._levers = terms.variable[own], terms.index[own], terms.factor[own].real
        self._moving = [
            terms.parameter[own] == p for p in (Parameter.REACTANCE, Parameter.RATIO, Parameter.SHIFT)
        ]
        ends = np.array([branches.fr, branches.to])
        self.variable = np.concatenate([*buses.va[ends], *buses.vm[ends], terms.variable[own]])
        self.branch = np.concatenate([np.tile(np.arange(count), 4), terms.index[own]])
        self.argument = np.concatenate([np.repeat([0, 0, 1, 2], count), ARGUMENT[terms.parameter[own]]])
        self._factor = np.concatenate([np.repeat([1.0, -1.0, 1.0, 1.0], count), terms.factor[own].real])
        self.in_gradient = self.argument * count + self.branch
        self.compensated = terms.index[terms.parameter == Parameter.REACTANCE]
        self.compensations = terms.variable[(terms.parameter == Parameter.REACTANCE) & (terms.factor == 1)]

        self._order = np.argsort(self.branch, kind="stable")
        self._counts = np.bincount(self.branch, minlength=count)
        self._firsts = np.cumsum(self._counts) - self._counts
        later = np.repeat(self._firsts + self._counts, self._counts) - np.arange(len(self.branch))
        # Every pair of entries of one branch, for the Hessian.
        self.first = np.repeat(self._order, later)
        self.second = self._order[runs(np.arange(len(self.branch)), later)]
        self._in_block = (4 * self.argument[self.first] + self.argument[self.second]) * count + self.branch[
            self.first
        ]
        is_twice = (self.first != self.second) & (self.variable[self.first] == self.variable[self.second])
        self._times = 1.0 + is_twice

    def _moved(self, x: Floats, which: int) -> Floats | float:
        chosen, (variable, branch, factor) = self._moving[which], self._levers
        if not chosen.any():
            return 0.0
        return sum_at(branch[chosen], factor[chosen] * x[variable[chosen]], len(self._counts))

    def state(self, x: Floats) -> BranchState:
        """The branches at a point."""
        return BranchState(self._branches, x[self._vm], x[self._va], *(self._moved(x, n) for n in range(3)))

    def slopes(self, x: Floats) -> Floats:
        """For each entry, the derivative of its argument by its variable."""
        taps, count = np.flatnonzero(self._moving[1]), len(self._counts)
        if not len(taps):
            return self._factor
        slopes = self._factor.copy()
        slopes[2 * count : 3 * count] += self._moved(x, 1)
        slopes[4 * count + taps] *= x[self._vm[self._branches.fr[self._levers[1][taps]]]]
        return slopes

    def entries_of(self, branch: Ints) -> tuple[Ints, Ints]:
        """The entries of some branches, and for each its branch's place among them."""
        counts = self._counts[branch]
        return self._order[runs(self._firsts[branch], counts)], np.repeat(np.arange(len(branch)), counts)

    def pairs(self, blocks: Floats, x: Floats) -> Floats:
        """A 4 x 4 block per branch, as a value for each pair of `first` and `second`."""
        slopes = self.slopes(x)
        return blocks.ravel()[self._in_block] * slopes[self.first] * slopes[self.second] * self._times
