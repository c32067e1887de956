"""The ids that pypowsybl's MATPOWER importer gives to rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from powsybl_facts.adapters.formats.matpower.case import MatpowerCase
from powsybl_facts.adapters.formats.matpower.columns import Branch, Bus, Gen
from powsybl_facts.core.grid.elements import Floats


def element_ids(prefixes: Sequence[str], buses: Floats) -> list[str]:
    """A prefix and the bus numbers of each row, such as `LINE-4-5`; repeats get `#0`, `#1` and so on."""
    seen: Counter[str] = Counter()
    ids = []
    for prefix, numbers in zip(prefixes, buses.astype(np.int64).tolist(), strict=True):
        name = "-".join([prefix, *map(str, numbers)])
        ids.append(f"{name}#{seen[name] - 1}" if seen[name] else name)
        seen[name] += 1
    return ids


def bus_ids(case: MatpowerCase, prefix: str = "BUS") -> list[str]:
    """One id per row of `bus`: that of the bus, or with `LOAD` or `SHUNT` that of its equipment."""
    return [f"{prefix}-{number}" for number in case.bus[:, Bus.BUS_I].astype(np.int64).tolist()]


def generator_ids(case: MatpowerCase) -> list[str]:
    """One id per row of `gen`."""
    return element_ids(["GEN"] * len(case.gen), case.gen[:, [Gen.GEN_BUS]])


def branch_ids(case: MatpowerCase) -> list[str]:
    """One id per row of `branch`."""
    ends = case.branch[:, [Branch.F_BUS, Branch.T_BUS]]
    base_kv = case.bus[case.bus_rows(ends), Bus.BASE_KV]
    tap = case.branch[:, Branch.TAP]
    has_no_ratio = (tap == 0) | ((tap == 1) & (base_kv[:, 0] == base_kv[:, 1]))
    is_line = has_no_ratio & (case.branch[:, Branch.SHIFT] == 0)
    return element_ids(np.where(is_line, "LINE", "TWT").tolist(), ends)
