"""Loads drawn around a load duration curve: the paper's Appendix B."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from powsybl_facts.core.grid.elements import Bools, Floats, Loads


@dataclass(frozen=True)
class Level:
    """One segment of one year's curve: its share of the year, its load factor (21) and its noise (26)."""

    year: int
    segment: int
    weight: float
    scale: float
    sigma: float


@dataclass(frozen=True)
class Sample:
    """One scenario of a level, with its probability (24) within the year. Its loads are drawn on demand."""

    level: Level
    number: int
    weight: float
    seed: int | None

    @property
    def name(self) -> str:
        """Year, segment and sample, counted from one."""
        return f"y{self.level.year}-s{self.level.segment}-{self.number}"

    def loads(self, loads: Loads) -> tuple[Floats, Floats]:
        """Equations (22) and (23): every P and Q has its own noise. With no seed there is none."""
        noise = np.zeros((2, len(loads.p)))
        if self.seed is not None:
            # A stream of its own, so that adding a year or a sample changes no other.
            generator = np.random.default_rng([self.seed, self.level.year, self.level.segment, self.number])
            noise = self.level.sigma * generator.standard_normal(noise.shape)
        return self.level.scale * loads.p * (1 + noise[0]), self.level.scale * loads.q * (1 + noise[1])


def draw_samples(levels: Sequence[Level], is_congested: Bools, per_year: int, seed: int) -> Iterator[Sample]:
    """One plain scenario for each uncongested level; the congested ones share the rest of their year's."""
    for year in sorted({level.year for level in levels}):
        own = [index for index, level in enumerate(levels) if level.year == year]
        congested = [index for index in own if is_congested[index]]
        each, spare = divmod(per_year - (len(own) - len(congested)), max(len(congested), 1))
        for index in own:
            level = levels[index]
            if not is_congested[index]:
                yield Sample(level, 1, level.weight, None)
                continue
            count = each + (congested.index(index) < spare)
            yield from (Sample(level, number, level.weight / count, seed) for number in range(1, count + 1))
