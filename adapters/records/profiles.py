"""Load and generation over time, matched to a network's ids."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from powsybl_facts.core.grid.elements import Floats, Ints

MAX_STEPS = 1_000_000

_TABLES = ("load_p", "load_q", "generator_p", "generator_available", "generator_v_kv")


@dataclass(frozen=True)
class Profiles:
    """Tables with one row per step, indexed by `names`, and one column per element that has values.

    A table may have no column. None has a NaN.

    Attributes:
        names: Unique labels: the ISO time, and for chronics `<episode>/<ISO time>`.
        hours: The duration of each step.
        load_p, load_q: Consumption in MW and Mvar.
        generator_p: Scheduled production in MW.
        generator_available: The most that a unit can produce, in MW.
        generator_v_kv: Voltage set points; only chronics have them.
        zone: The time zone of the names, if the study or a table gives one.
    """

    names: list[str]
    hours: Floats
    load_p: pd.DataFrame
    load_q: pd.DataFrame
    generator_p: pd.DataFrame
    generator_available: pd.DataFrame
    generator_v_kv: pd.DataFrame = field(default_factory=pd.DataFrame)
    zone: str | None = None

    def __post_init__(self) -> None:
        index = pd.Index(self.names)
        for name in _TABLES:
            table = getattr(self, name)
            table = table.set_axis(index) if len(table.columns) else pd.DataFrame(index=index)
            object.__setattr__(self, name, table)

    def take(self, steps: Ints) -> Profiles:
        """The steps at these positions."""
        tables = {name: getattr(self, name).iloc[steps] for name in _TABLES}
        return Profiles([self.names[step] for step in steps], self.hours[steps], **tables, zone=self.zone)

    def episodes(self) -> dict[str, list[int]]:
        """The positions of each episode's steps. Tables make one episode, named ""."""
        steps: dict[str, list[int]] = {}
        for step, name in enumerate(self.names):
            steps.setdefault(name.rpartition("/")[0], []).append(step)
        return steps
