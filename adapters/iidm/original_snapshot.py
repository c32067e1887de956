"""What write-back overwrote, in one property of the network, so that planning again starts where it did."""

from __future__ import annotations

import math
from typing import Literal, cast

import pandas as pd
from pydantic import BaseModel, ValidationError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.supplement import amend_supplement, network_property, write_network_property
from powsybl_facts.adapters.iidm.tables import read_table, update_table
from powsybl_facts.errors import InputError

PROPERTY = "powsybl_facts.original_snapshot"
TRANSFORMER_MODEL = ["r", "x", "g", "b", "rated_u1"]
_REGULATED = "regulated_element_id"

Value = bool | int | float | str
Table = Literal[
    "loads",
    "generators",
    "batteries",
    "vsc_converter_stations",
    "boundary_lines_generation",
    "static_var_compensators",
    "lines",
    "ratio_taps",
    "phase_taps",
    "shunt_compensators",
    "hvdc_lines",
    "2_windings_transformers",
    "3_windings_transformers",
    "boundary_lines",
    "voltageRegulation",
    "activePowerControl",
    "standbyAutomaton",
    "hvdcAngleDroopActivePowerControl",
]


class OriginalSnapshot(BaseModel):
    """The set points that a plan replaced.

    Attributes:
        scenario: The scenario or outage whose operating point was written.
        fingerprint: A digest of that operating point.
        devices: The ids of that plan's devices.
        was_planned_on: False if that plan was made on an earlier plan's operating point instead.
        had_split_shunts: The transformers were rewritten so as not to need the supplement's split charging.
        values: By table, attribute and element id: the original value, and the one written. The original
            is None where it was undefined or cannot be restored.
    """

    scenario: str
    fingerprint: str
    devices: list[str]
    was_planned_on: bool = True
    had_split_shunts: bool = False
    values: dict[Table, dict[str, dict[str, tuple[Value | None, Value]]]] = {}

    def record(self, network: Network, updates: list[tuple[str, pd.DataFrame]]) -> None:
        """Note the network's present values beside the new ones, by table, that are about to replace them."""
        for table, new in updates:
            if new.empty:
                continue
            columns = self.values.setdefault(cast(Table, table), {})
            present = read_table(network, table, list(new.columns)).loc[new.index]
            for column in new.columns:
                is_set = new[column].notna().to_numpy()
                old, now = present[column][is_set], new[column][is_set]
                pairs = zip(old.astype(object).where(old.notna(), None).tolist(), now.tolist(), strict=True)
                columns.setdefault(column, {}).update(zip(now.index.tolist(), pairs, strict=True))
            if _REGULATED in new.columns:
                # pypowsybl cannot point a control back at a branch, so its target must stay local too.
                injections = network.get_injections(attributes=[]).index
                for name in new.index[~present[_REGULATED].isin(injections).to_numpy()]:
                    for column in {_REGULATED, "target_v"} & {c for c in columns if name in columns[c]}:
                        columns[column][name] = (None, columns[column][name][1])

    def changes_since(self, network: Network) -> list[tuple[str, str, str]]:
        """The table, attribute and element of each written value that the network no longer has."""
        changes: list[tuple[str, str, str]] = []
        for table, columns in self.values.items():
            present = read_table(network, table, list(columns))
            for column, pairs in columns.items():
                now = present[column].to_dict()
                changes += [
                    (table, column, name) for name, (_, new) in pairs.items() if not _same(now.get(name), new)
                ]
        return changes

    def restore(self, network: Network) -> int:
        """Put the original back wherever the written value still stands, and count those that differ."""
        changed = set(self.changes_since(network))
        count = 0
        for table, columns in self.values.items():
            for column, pairs in columns.items():
                originals = {
                    name: old
                    for name, (old, new) in pairs.items()
                    if old is not None and old != new and (table, column, name) not in changed
                }
                if originals:
                    update_table(network, table, pd.Series(originals).to_frame(column))
                count += len(originals)
        if self.had_split_shunts:
            amend_supplement(network, split_transformer_shunt=True)
        return count

    def write(self, network: Network) -> None:
        """Store this in the network."""
        write_network_property(network, PROPERTY, self.model_dump_json())


def read_original_snapshot(network: Network) -> OriginalSnapshot | None:
    """The record in a reinforced network; None in any other."""
    text = network_property(network, PROPERTY)
    try:
        return OriginalSnapshot.model_validate_json(text) if text else None
    except ValidationError as error:
        cause = error.errors()[0]["msg"]
        raise InputError(f"network '{network.id}': the property {PROPERTY} is damaged: {cause}") from None


def restore_original_snapshot(network: Network) -> list[str]:
    """Take a reinforced network back, in place, to the set points that it was planned on; returns a note."""
    original = read_original_snapshot(network)
    if original is None or not (count := original.restore(network)):
        return []
    return [
        f"The network holds an earlier plan's operating point ('{original.scenario}'); {count:,} values of "
        "loads and set points were put back to those of the snapshot that was planned."
    ]


def restore_transformers(network: Network) -> None:
    """Only give back, in place, the exact model of the transformers that write-back made one-sided."""
    original = read_original_snapshot(network)
    if original is not None and original.had_split_shunts:
        written = original.values.get("2_windings_transformers", {})
        model = {column: written[column] for column in TRANSFORMER_MODEL if column in written}
        original.model_copy(update={"values": {"2_windings_transformers": model}}).restore(network)


def _same(present: Value | None, written: Value) -> bool:
    if isinstance(present, float) and isinstance(written, float):
        return math.isclose(present, written, rel_tol=1e-12, abs_tol=1e-12)
    return present == written
