"""A RAW file as records with named fields, and those records as the plain text that pypowsybl reads."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from powsybl_facts.errors import InputError

REVISIONS = (32, 33, 35)

# The sections in the file's order, with the leading fields of each; `-` is one that is not looked at.
_RATES = " ".join(f"RATE{number}" for number in range(1, 13))
_SECTIONS = {
    "bus": "I NAME BASKV IDE AREA - - VM VA NVHI NVLO EVHI EVLO",
    "load": "I ID STAT - - PL QL IP IQ YP YQ - - - DGENP DGENQ DGENM",
    "fixed shunt": "I ID STAT GL BL",
    "generator": f"I ID PG QG QT QB VS REG {'- ' * 6} STAT {'- ' * 11} WMOD WPF",
    "branch": "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT",
    "switching device": f"I J CKT X {_RATES} STAT",
    "transformer": "I J K CKT CW CZ CM - - - NAME STAT - - - - - - - - - ZCOD",
    "area": "I",
    "two-terminal DC line": "NAME STAT RDC SETVL VSCHD",
    "VSC DC line": "NAME STAT",
    "impedance correction table": "NUMBER",
    "multi-terminal DC line": "NAME NCONV NDCBS NDCLN STAT",
    "multi-section line": "I",
    "zone": "I",
    "transfer": "I",
    "owner": "I",
    "FACTS device": "NAME I J STAT - - VSET SHMX - - - - IMX - - - SET1 SET2 - REG",
    "switched shunt": "I MODSW ADJM STAT - - REG - - BINIT",
    "GNE device": "NAME",
    "induction machine": "I ID STAT",
}
_SECTIONS_35 = _SECTIONS | {
    "generator": f"I ID PG QG QT QB VS REG {'- ' * 7} STAT {'- ' * 12} WMOD WPF",
    "branch": f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT",
    "switched shunt": "I ID MODSW ADJM STAT - - REG - - - BINIT",
}
_WINDING = "WINDV NOMV ANG RATE1 RATE2 RATE3 COD REG - - - - NTP TAB"
_WINDING_35 = f"WINDV NOMV ANG {_RATES} COD REG - - - - - NTP TAB"
_FIELD = re.compile(r"""\s*(?:'(.*?)'(?=[\s,/]|$)|"([^"]*)"|([^\s,/]*))\s*(,?)""")


@dataclass
class Record:
    """One line of the file. Texts keep their quotes, and an omitted field is empty.

    Attributes:
        place: The file and line, for messages.
        parts: The further lines of a transformer, DC line or table.
    """

    place: str
    names: list[str]
    fields: list[str]
    parts: list[Record] = field(default_factory=list)

    def text(self, name: str, default: str = "1") -> str:
        """A field without its quotes and padding."""
        return self._get(self.names.index(name)).strip("' ") or default

    def number(self, name: str | int, default: float = 0.0) -> float:
        """A field by name or position; the default too if this revision has no such field."""
        if isinstance(name, str) and name not in self.names:
            return default
        text = self._get(self.names.index(name) if isinstance(name, str) else name)
        try:
            value = float(text) if text else default
        except ValueError:
            value = math.nan
        if text and not math.isfinite(value):
            label = name if isinstance(name, str) else f"field {name + 1}"
            raise InputError(f"{self.place}: {label} is {text}, not a number")
        return value

    def bus(self, name: str = "I") -> int:
        """A bus number. Its sign only marks the metered or the controlled side."""
        return abs(int(self.number(name)))

    @property
    def is_in_service(self) -> bool:
        """Its status, or its mode of control, is not 0."""
        return self.number("STAT", 0 if self.names[0] == "NAME" and "I" not in self.names else 1) != 0

    def set(self, **values: object) -> Record:
        """Change fields by name."""
        for name, value in values.items():
            position = self.names.index(name)
            self.fields += [""] * (position + 1 - len(self.fields))
            self.fields[position] = f"'{value}'" if isinstance(value, str) else repr(value)
        return self

    def _get(self, position: int) -> str:
        return self.fields[position] if position < len(self.fields) else ""


@dataclass
class RawCase:
    """A RAW file.

    Attributes:
        header: The first record: IC, SBASE, REV, XFRRAT, NXFRAT.
        preamble: The lines between it and the buses.
        substations: The lines of revision 35's node-breaker data, which pass through as they are.
    """

    name: str
    revision: int
    header: Record
    preamble: list[str]
    sections: dict[str, list[Record]]
    substations: list[str]

    def __getitem__(self, section: str) -> list[Record]:
        return self.sections.get(section, [])

    def add(self, section: str, place: str, **values: object) -> None:
        """Append a record."""
        names = _layout(self.revision)[section].split()
        self.sections[section].append(Record(place, names, []).set(**values))

    def as_text(self) -> str:
        """With commas and single quotes throughout, and every section closed."""
        lines = [",".join(self.header.fields), *self.preamble]
        for section, records in self.sections.items():
            lines += [",".join(line.fields) for record in records for line in (record, *record.parts)]
            lines.append(f"0 / END OF {section.upper()} DATA")
        closing = self.substations or (["0"] if self.revision == 35 else [])
        return "\n".join([*lines, *closing, "Q", ""])


def parse_raw(text: str, name: str) -> RawCase:
    """Split a file into records.

    Raises:
        InputError: If the revision is not supported, or the file is truncated.
    """
    numbered = [
        pair for pair in enumerate(text.split("\n"), start=1) if not pair[1].lstrip().startswith("@!")
    ]
    number, first = numbered[0] if numbered else (1, "")
    header = Record(f"{name}, line {number}", ["IC", "SBASE", "REV", "XFRRAT", "NXFRAT"], _split(first))
    revision = _revision(header)
    preamble = [line for _, line in numbered[1:3]]
    lines = iter([(number, line) for number, line in numbered[3:] if line.split("/")[0].strip()])
    reader = _Reader(name, revision, lines)
    if revision == 35:
        preamble += [*reader.system_wide_data(), "0"]
    sections = {section: reader.section(section, names) for section, names in _layout(revision).items()}
    rest = (
        [] if reader.has_ended else [line for _, line in lines if line.split("/")[0].strip().upper() != "Q"]
    )
    return RawCase(name, revision, header, preamble, sections, rest if revision == 35 else [])


def _layout(revision: int) -> dict[str, str]:
    if revision == 35:
        return _SECTIONS_35
    return {section: names for section, names in _SECTIONS.items() if section != "switching device"}


def _revision(header: Record) -> int:
    known = f"revisions {', '.join(map(str, REVISIONS[:-1]))} and {REVISIONS[-1]} are read"
    try:
        is_change, revision = header.number("IC") != 0, int(header.number("REV"))
    except InputError:
        raise InputError(f"{header.place}: not the first line of a PSS/E RAW file ({known})") from None
    if not revision:
        raise InputError(f"{header.place}: no PSS/E revision is stated, as in revision 29 and older; {known}")
    if revision not in REVISIONS:
        raise InputError(f"{header.place}: PSS/E revision {revision} is not supported; {known}")
    if is_change:
        raise InputError(f"{header.place}: IC is not 0, so the file only changes another case")
    return revision


def _split(line: str) -> list[str]:
    fields, position = [], 0
    while position < len(line) and line[position] != "/":
        found = _FIELD.match(line, position)
        assert found is not None  # Every part may be empty.
        quoted = found[1] if found[1] is not None else found[2]
        if quoted is not None:
            fields.append("'" + re.sub("['\"]", "`", quoted) + "'")
        elif found[3] or found[4]:
            fields.append(found[3])
        position = found.end()
    return fields


class _Reader:
    def __init__(self, name: str, revision: int, lines: Iterator[tuple[int, str]]) -> None:
        self._name, self._revision, self._lines = name, revision, lines
        self.has_ended = False

    def system_wide_data(self) -> Iterator[str]:
        for _, line in self._lines:
            if _split(line)[:1] == ["0"]:
                return
            yield line

    def section(self, section: str, names: str) -> list[Record]:
        records: list[Record] = []
        while not self.has_ended:
            # A file may stop after any section, but for those that every case has.
            record = self._next(
                names, may_end=not records and section not in ("bus", "load", "generator", "branch")
            )
            if self.has_ended or record.fields[0] == "0":
                break
            records.append(record)
            if section == "GNE device":
                raise InputError(f"{record.place}: GNE devices are not supported")
            record.parts = list(self._parts(section, record))
        return records

    def _parts(self, section: str, record: Record) -> Iterator[Record]:
        layouts: list[str] = []
        if section == "transformer":
            winding = _WINDING_35 if self._revision == 35 else _WINDING
            layouts = ["R X", *[winding] * (3 if record.bus("K") else 2)]
        elif section == "two-terminal DC line":
            layouts = ["I", "I"]
        elif section == "VSC DC line":
            layouts = ["I TYPE - DCSET - ALOSS BLOSS MINLOSS SMAX IMAX"] * 2
        elif section == "multi-terminal DC line":
            lines = sum(int(record.number(name)) for name in ("NCONV", "NDCBS", "NDCLN"))
            yield from (self._next("I") for _ in range(lines))
        elif section == "impedance correction table" and self._revision == 35:
            last = record
            while len(last.fields) < 3 or any(last.number(len(last.fields) - back) for back in (1, 2, 3)):
                yield (last := self._next("T"))
        yield from map(self._next, layouts)

    def _next(self, names: str, may_end: bool = False) -> Record:
        number, line = next(self._lines, (0, ""))
        if (not number and not may_end) or self.has_ended:
            raise InputError(f"{self._name}: the file is truncated")
        fields = _split(line) or [""]
        self.has_ended = not number or fields[0].upper() == "Q"
        return Record(f"{self._name}, line {number}", names.split(), fields)
