"""What a type of control that the operator owns must say of itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.energised import Energised
from powsybl_facts.adapters.iidm.selectors import select
from powsybl_facts.adapters.iidm.tables import Updates
from powsybl_facts.adapters.records.section import Selector
from powsybl_facts.core.grid.elements import Grid
from powsybl_facts.core.grid.levers import Control, Parameter
from powsybl_facts.errors import InputError

# By element: a tap, a number of sections, or MW.
Positions = Mapping[str, float]


class ControlKind(ABC):
    """A type of equipment that moves in steps.

    Attributes:
        key: Its selector in the study's `[controls]`, and its key in an operating point's `positions`.
        is_default: Those that the network declares are operated even if the study does not ask.
        name, unit: For people, of the equipment and of a position.
        position_column: The table and column of its position, if a device becomes one of this kind.
        parameter: What it is there to change.
    """

    key: ClassVar[str]
    is_default: ClassVar[bool] = True
    name: ClassVar[str]
    unit: ClassVar[str]
    position_column: ClassVar[tuple[str, str]]
    parameter: ClassVar[Parameter]

    @property
    def noun(self) -> str:
        """Its name within a sentence."""
        return self.name if self.name[:2].isupper() else self.name.lower()

    @abstractmethod
    def inventory(self, energised: Energised) -> pd.DataFrame:
        """By key: its `element`, voltage `level`, `position`, and `is_declared` if it may move in service."""

    @abstractmethod
    def controls(self, energised: Energised, grid: Grid, chosen: pd.DataFrame) -> tuple[Grid, list[Control]]:
        """The levers of some rows of the inventory, and the grid that they act on."""

    @abstractmethod
    def targets(self, energised: Energised, positions: Positions) -> Updates:
        """What puts them at these positions."""

    @abstractmethod
    def actions(self, energised: Energised, positions: Positions) -> Iterator[dict[str, Any]]:
        """The same for a security analysis: actions as in PowSyBl's JSON, but for their ids."""

    def prepare(self, network: Network, table: Any, used: Sequence[Positions]) -> list[str]:
        """Make the network able to hold these positions, given the study's `[controls]`; returns notes."""
        return []

    def regulation(self, energised: Energised) -> Updates:
        """The targets at which their own regulation stays at the solution that the network now holds."""
        return []

    def allowed(self, energised: Energised, selector: Selector) -> pd.DataFrame:
        """The rows of the inventory that a study operates. One that it names by id need not be declared."""
        if selector.ids == ():
            return pd.DataFrame(columns=["element", "level", "position"])
        every = self.inventory(energised)
        levels = energised.topology.levels.loc[every["level"]]
        chosen = select(
            selector, every["element"], levels["nominal_kv"], levels["region"], f"controls.{self.key}"
        )
        return every[chosen & (every["is_declared"].to_numpy(bool) | (selector.ids is not None))]

    def allowed_if_valid(self, energised: Energised, selector: Selector) -> pd.DataFrame:
        """The same; none if the selector is faulty, which is reported along with the study's other faults."""
        try:
            return self.allowed(energised, selector)
        except InputError:
            return self.allowed(energised, Selector(ids=()))
