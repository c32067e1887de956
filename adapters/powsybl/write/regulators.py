"""The regulators that a plan needs changed, from what writing it overwrote."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from powsybl_facts.adapters.iidm.original_snapshot import OriginalSnapshot
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.records.plan import RegulatorChange

# By attribute: what a change of it to a value is, in words. Targets are set points, and are not among these.
_WORDS = {
    "regulated_element_id": "regulates its own bus instead of a remote one",
    "regulation_mode": "the regulation mode becomes {value}",
    "voltage_regulator_on": "voltage regulation is switched {state}",
    "regulating": "regulation is switched {state}",
    "standby": "taken out of standby, so that it regulates at all times",
    "participate": "takes no share of lost power",
    "p0": "the offset of its angle droop is set in each scenario, so that it carries its planned transfer",
}
_SAME_OFFSET_MW = 0.1


def regulator_changes(written: OriginalSnapshot, ignored: Collection[str]) -> Iterator[RegulatorChange]:
    """Those of one written scenario, but for the `ignored` elements."""
    for table, columns in written.values.items():
        for column in _WORDS.keys() & columns.keys() if table != "loads" else ():
            for element, (old, new) in columns[column].items():
                is_same = isinstance(old, float) and abs(old - float(new)) < _SAME_OFFSET_MW
                if old != new and not is_same and element not in ignored:
                    words = _WORDS[column].format(value=new, state="on" if new else "off")
                    yield RegulatorChange(element=element, attribute=column, change=words)


def regulator_warnings(changes: Sequence[RegulatorChange]) -> list[str]:
    """A sentence for each kind of change."""
    return [
        sentence
        for words in dict.fromkeys(change.change for change in changes)
        for sentence in about(
            (change.element for change in changes if change.change == words),
            "regulator",
            f"changed by the plan; {words}",
        )
    ]
