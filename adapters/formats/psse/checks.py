"""Records that cannot be planned on. pypowsybl would drop most of them without a word."""

from __future__ import annotations

from collections.abc import Iterator

from powsybl_facts.adapters.formats.psse.records import RawCase, Record
from powsybl_facts.adapters.phrases import first_faults

# The sections of equipment, and the fields that name the buses it is connected to.
TERMINALS = {
    "load": "I",
    "fixed shunt": "I",
    "generator": "I",
    "branch": "IJ",
    "switching device": "IJ",
    "transformer": "IJK",
    "FACTS device": "IJ",
    "switched shunt": "I",
}
BYPASSED, CONSTANT_IMPEDANCE = 2, 3


def buses_of(section: str, record: Record) -> list[int]:
    """The buses that a record is connected to."""
    if section not in TERMINALS:
        return [converter.bus() for converter in record.parts]
    optional = {"transformer": "K", "FACTS device": "J"}.get(section)
    return [record.bus(name) for name in TERMINALS[section] if name != optional or record.bus(name)]


def case_faults(case: RawCase) -> list[str]:
    """A sentence for each, with its line."""
    return first_faults(_faults(case), str, case.name)


def _faults(case: RawCase) -> Iterator[str]:
    buses: set[int] = set()
    for bus in case["bus"]:
        if bus.bus() in buses:
            yield f"{bus.place}: bus {bus.bus()} is defined twice"
        if 0 < bus.number("NVHI") < bus.number("NVLO"):
            yield f"{bus.place}: NVLO of bus {bus.bus()} is above its NVHI"
        buses.add(bus.bus())
    for section in (*TERMINALS, "two-terminal DC line", "VSC DC line"):
        for record in case[section]:
            for number in set(buses_of(section, record)) - buses:
                yield f"{record.place}: this {section} is connected to bus {number}, which the file lacks"
    for section, advice in (
        ("induction machine", "enter its P and Q as a load"),
        ("multi-terminal DC line", "enter its converters as loads and generators"),
    ):
        for record in case[section]:
            if record.is_in_service:
                yield f"{record.place}: {section}s are not supported; {advice}"
    for device in case["FACTS device"]:
        mode = int(device.number("STAT", 1))
        is_passive = mode in (BYPASSED, CONSTANT_IMPEDANCE) and not case.substations
        if device.bus("J") and mode and not is_passive:
            yield (
                f"{device.place}: the series FACTS device '{device.text('NAME')}' (MODE {mode}) is not "
                "supported; enter it as a branch with its present impedance"
            )
    yield from _transformer_faults(case)


def _transformer_faults(case: RawCase) -> Iterator[str]:
    tables = {table.number("NUMBER") for table in case["impedance correction table"]}
    for transformer in case["transformer"]:
        name = f"transformer {'-'.join(map(str, buses_of('transformer', transformer)))}"
        for number, winding in enumerate(transformer.parts[1:], start=1):
            if (ratio := winding.number("WINDV", 1)) <= 0:
                yield f"{winding.place}: {name} has the ratio WINDV{number} = {ratio:g}; the nominal one is 1"
            table = winding.number("TAB")
            if table and table not in tables:
                yield f"{winding.place}: {name} uses correction table {table:g}, which the file lacks"
            if table and transformer.bus("K") and transformer.number("ZCOD"):
                yield f"{transformer.place}: {name}: bus-to-bus impedance correction (ZCOD) is not supported"
