"""What answers an outage beyond a voltage held at a unit's own bus: remote regulation, and HVDC droop."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from powsybl_facts.core.grid.arrays import Bools, Floats, Ints
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.scenarios.scenario import Point

# Turns an error in sharing reactive power into one of voltage, as a typical reactance does; in per unit.
_SHARING_WEIGHT = 0.05


class VoltageControl:
    """The equation of each bus that holds a voltage, in place of its balance of reactive power.

    It is the error of the regulated voltage. Where several buses hold one, each adds how far its output per
    key is from their mean. Those terms sum to zero, so both the voltage and the sharing are met.

    Args:
        held, regulated, key: The buses that hold a voltage, and for each the bus held and its key.
        target: By bus.
    """

    def __init__(self, held: Ints, regulated: Ints, key: Floats, target: Floats) -> None:
        self.held, self.regulated, self._target = held, regulated, target
        self.is_local = bool((held == regulated).all())
        self._shared = np.flatnonzero(np.bincount(regulated)[regulated] > 1) if len(held) else held
        groups = np.unique(regulated[self._shared], return_inverse=True)[1]
        self._members = (groups[:, None] == np.unique(groups)).astype(float)
        keys = key[self._shared]
        self._weight = (
            _SHARING_WEIGHT * (self._members @ (keys @ self._members / self._members.sum(axis=0))) / keys
        )

    def errors(self, vm: Floats, output: Floats, is_active: Bools) -> Floats:
        """For rows of voltages, and of the held buses' outputs. A bus at a reactive limit is not active."""
        errors = vm[:, self.regulated] - self._target[self.regulated]
        if len(self._shared):
            weighted, active = output[:, self._shared] * self._weight, is_active[:, self._shared]
            count = active @ self._members @ self._members.T
            mean = (weighted * active) @ self._members @ self._members.T / np.maximum(count, 1)
            errors[:, self._shared] += (weighted - mean) * (count > 0)
        return errors

    def slopes(self, is_active: Bools) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """Of the active buses' errors, by voltage and by reactive output; each is from bus to bus."""
        shape, active = (len(self._target),) * 2, is_active[self._shared]
        by_voltage = sp.csr_matrix((1.0 * is_active, (self.held, self.regulated)), shape)
        members = self._members * active[:, None]
        mean = members @ (members / np.maximum(members.sum(axis=0), 1)).T
        sharing = sp.coo_matrix((np.diag(1.0 * active) - mean) * self._weight)
        buses = self.held[self._shared]
        return by_voltage, sp.csr_matrix((sharing.data, (buses[sharing.row], buses[sharing.col])), shape)


class Droop:
    """The links under angle droop, which carry their planned transfer at the angles of an operating point."""

    def __init__(self, grid: Grid, point: Point) -> None:
        self.links, self._va = grid.droop_links, point.va
        moves = (
            dict(zip(grid.controls.id.tolist(), point.controls.tolist(), strict=True)) if self.links else {}
        )
        self._planned = [link.transfer + moves.get(link.id, 0.0) for link in self.links]

    def _transfer(self, number: int, va: Floats) -> Floats:
        link, turned = self.links[number], va - self._va
        return self._planned[number] + link.gain * (turned[..., link.buses[0]] - turned[..., link.buses[1]])

    def injections(self, va: Floats, is_on: Bools) -> Floats:
        """By bus, the power beyond the planned one, for rows of angles and of the links that run."""
        added = np.zeros(va.shape)
        for number, link in enumerate(self.links):
            for bus, power in zip(link.buses, link.injections, strict=True):
                now, planned = (
                    np.interp(transfer, link.transfers, power)
                    for transfer in (self._transfer(number, va), self._planned[number])
                )
                added[:, bus] += (now - planned) * is_on[:, number]
        return added

    def slopes(self, va: Floats, is_on: Bools) -> sp.csr_matrix | None:
        """Of those injections by angle, from bus to bus; None if there is no such link."""
        entries = []
        for number, link in enumerate(self.links):
            transfer = self._transfer(number, va)
            for bus, power in zip(link.buses, link.injections, strict=True):
                slope = np.interp(transfer, link.transfers, np.gradient(power, link.transfers), 0.0, 0.0)
                slope *= link.gain * is_on[number]
                entries += [(slope, bus, link.buses[0]), (-slope, bus, link.buses[1])]
        if not entries:
            return None
        values, rows, columns = zip(*entries, strict=True)
        return sp.csr_matrix((values, (rows, columns)), (len(va),) * 2)
