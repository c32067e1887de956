"""Rewrites the records that pypowsybl would lose or misread as records that it reads right."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import count

from powsybl_facts.adapters.formats.psse.checks import CONSTANT_IMPEDANCE, TERMINALS, buses_of
from powsybl_facts.adapters.formats.psse.records import RawCase, Record
from powsybl_facts.adapters.formats.psse.shunts import is_on_a_step
from powsybl_facts.adapters.phrases import about

_ISOLATED = 4
# PSS/E's default threshold for a line of no impedance, per unit.
_JUMPER_X = 1e-4
_HOLDS_POWER = 2


def make_explicit(case: RawCase, notes: list[str], warnings: list[str]) -> None:
    """Change the case in place."""
    _series_devices(case, notes)
    _isolated_buses(case, notes, warnings)
    _missing_regulated_buses(case, notes)
    _loads(case, notes, warnings)
    _power_factor_machines(case, notes)
    _shunts_off_their_steps(case, notes)
    _dc_lines(case, warnings)
    _vsc_lines(case, warnings)
    _distinct_circuits(case, notes)


def _label(section: str, record: Record) -> str:
    buses = "-".join(map(str, buses_of(section, record)))
    return f"'{record.text('ID')}' at bus {buses}" if "ID" in record.names else f"at bus {buses}"


def _size(powers: Iterable[complex]) -> str:
    total = sum(powers, 0j)
    return f"{total.real:,.6g} MW and {total.imag:,.6g} Mvar"


def _add_shunt(case: RawCase, origin: Record, mw_and_mvar: complex, status: bool) -> None:
    """At nominal voltage, it takes the MW and gives the Mvar."""
    taken = {shunt.text("ID") for shunt in case["fixed shunt"] if shunt.fields[0] == str(origin.bus())}
    name = next(name for number in count(1) if (name := f"Y{number}") not in taken)
    values = {"GL": mw_and_mvar.real, "BL": mw_and_mvar.imag}
    case.add("fixed shunt", origin.place, I=origin.bus(), ID=name, STAT=int(status), **values)


def _series_devices(case: RawCase, notes: list[str]) -> None:
    """Switching devices, and the series part of a FACTS device that is bypassed or a constant impedance."""
    for switch in case["switching device"]:
        values = {
            "X": switch.number("X", _JUMPER_X),
            "RATE1": switch.number("RATE1"),
            "STAT": int(switch.is_in_service),
        }
        case.add(
            "branch", switch.place, I=switch.bus(), J=switch.bus("J"), CKT=switch.text("CKT"), R=0, **values
        )
    case["switching device"].clear()
    series = [device for device in case["FACTS device"] if device.bus("J") and device.is_in_service]
    for device in series:
        is_inserted = device.number("STAT") == CONSTANT_IMPEDANCE
        r, x = (device.number("SET1"), device.number("SET2")) if is_inserted else (0.0, 0.0)
        values = {"R": r, "X": x or _JUMPER_X, "RATE1": device.number("IMX"), "STAT": 1}
        case.add("branch", device.place, I=device.bus(), J=device.bus("J"), CKT="F", **values)
        device.set(J=0, STAT=1)
        if not device.number("SHMX", 9999):
            case["FACTS device"].remove(device)
    names = (device.text("NAME") for device in series)
    notes += about(names, "series FACTS device", "held at its impedance, as a line with circuit F")


def _isolated_buses(case: RawCase, notes: list[str], warnings: list[str]) -> None:
    isolated = {bus.bus() for bus in case["bus"] if bus.number("IDE") == _ISOLATED}
    notes += about(sorted(isolated), "bus", "isolated (type 4), so everything there is disconnected")
    lost = [
        load for load in case["load"] if load.bus() in isolated and load.is_in_service and load.number("PL")
    ]
    size = _size(complex(load.number("PL"), load.number("QL")) for load in lost)
    warnings += about((_label("load", load) for load in lost), "load", f"{size} at isolated buses, left out")
    for section in TERMINALS if isolated else ():
        for record in case[section]:
            buses = buses_of(section, record)
            dead = [bus in isolated for bus in buses]
            if len(buses) == 3 and sum(dead) == 1 and record.is_in_service:
                one_winding_out = (4, 2, 3)[dead.index(True)]
                record.set(STAT=one_winding_out if record.number("STAT", 1) in (1, one_winding_out) else 0)
            elif any(dead):
                record.set(STAT=0)


def _missing_regulated_buses(case: RawCase, notes: list[str]) -> None:
    buses = {0, *(bus.bus() for bus in case["bus"])}
    for section in ("generator", "switched shunt", "FACTS device", "transformer"):
        astray = []
        for record in case[section]:
            for control in record.parts[1:] or [record]:
                if control.bus("REG") not in buses:
                    control.set(REG=0)
                    astray.append(_label(section, record))
        notes += about(astray, section, "the regulated bus is not in the file, so no remote bus is regulated")


def _loads(case: RawCase, notes: list[str], warnings: list[str]) -> None:
    """A positive IQ is inductive, but a positive YQ is capacitive."""
    voltage = {bus.bus(): bus.number("VM", 1) or 1.0 for bus in case["bus"]}
    frozen: dict[str, complex] = {}
    admittances: dict[str, complex] = {}
    netted: dict[str, complex] = {}
    for load in case["load"]:
        power, current, admittance, generation = (
            complex(load.number(p), load.number(q))
            for p, q in (("PL", "QL"), ("IP", "IQ"), ("YP", "YQ"), ("DGENP", "DGENQ"))
        )
        if not (current or admittance or generation):
            continue
        vm, found = voltage[load.bus()], []
        if admittance and not case.substations:
            _add_shunt(case, load, admittance, load.is_in_service)
            found.append((admittances, admittance.conjugate()))
            admittance = 0j
        at_voltage = current * vm + admittance.conjugate() * vm**2
        generation *= load.number("DGENM") != 0
        power += at_voltage - generation
        load.set(PL=power.real, QL=power.imag, IP=0, IQ=0, YP=0, YQ=0)
        if generation:
            load.set(DGENP=0, DGENQ=0)
        for kind, part in [*found, (frozen, at_voltage), (netted, generation)]:
            if part and load.is_in_service:
                kind[_label("load", load)] = part
    for parts, statement in (
        (admittances, "of constant admittance are shunts, which scenarios and time series do not scale"),
        (frozen, "that vary with the voltage are held at their value for the file's voltage"),
        (netted, "of distributed generation are netted from the load, and scale with it"),
    ):
        said = about(parts, "load", f"{_size(parts.values())} {statement}")
        notes += said
        warnings += said


def _power_factor_machines(case: RawCase, notes: list[str]) -> None:
    """WMOD 2 takes its reactive limits from WPF, and WMOD 3 its fixed reactive output."""
    machines = [machine for machine in case["generator"] if machine.number("WMOD") in (2, 3)]
    for machine in machines:
        factor = min(abs(machine.number("WPF", 1)), 1) or 1
        q = math.copysign(
            machine.number("PG") * math.tan(math.acos(factor)),
            machine.number("WPF", 1) * machine.number("PG"),
        )
        if machine.number("WMOD") == 2:
            machine.set(QT=abs(q), QB=-abs(q))
        else:
            machine.set(QG=q, QT=q, QB=q)
    labels = (_label("generator", machine) for machine in machines)
    notes += about(
        labels, "generator", "the reactive limits are those of its power factor at the scheduled output"
    )


def _shunts_off_their_steps(case: RawCase, notes: list[str]) -> None:
    """One that is locked at a BINIT which its blocks cannot give, or has no blocks, is a fixed shunt."""
    fixed = [shunt for shunt in case["switched shunt"] if not is_on_a_step(shunt, if_switched=True)]
    for shunt in fixed:
        if case.substations:  # Its terminal is listed by its kind, so it stays a switched shunt.
            del shunt.fields[len(shunt.names) :]
            shunt.fields += ["1", "1", repr(shunt.number("BINIT"))]
        else:
            _add_shunt(case, shunt, 1j * shunt.number("BINIT"), shunt.is_in_service)
            case["switched shunt"].remove(shunt)
    notes += about((_label("switched shunt", shunt) for shunt in fixed), "switched shunt", "held at BINIT")


def _dc_lines(case: RawCase, warnings: list[str]) -> None:
    lines = [line for line in case["two-terminal DC line"] if line.is_in_service]
    for line in lines:
        # A negative power is the one that the inverter delivers.
        if (delivered := -line.number("SETVL")) > 0 and line.number("STAT") == 1 and line.number("VSCHD"):
            line.set(SETVL=delivered + line.number("RDC") * (delivered / line.number("VSCHD")) ** 2)
    mw = sum(
        line.number("SETVL") * (line.number("VSCHD") / 1000 if line.number("STAT") == 2 else 1)
        for line in lines
    )
    statement = (
        f"the converters of these {mw:,.6g} MW take reactive power at PowSyBl's estimate of their power "
        "factor, from the largest firing angle and an overlap of 60 degrees, which errs on the high side"
    )
    warnings += about((line.text("NAME") for line in lines), "two-terminal DC line", statement)


def _vsc_lines(case: RawCase, warnings: list[str]) -> None:
    """pypowsybl rates a line by its largest limit, and reads its direction from the first converter alone."""
    kv, lossy = {bus.bus(): bus.number("BASKV") for bus in case["bus"]}, []
    for line in case["VSC DC line"]:
        first, second = line.parts
        limits = [end.number("SMAX") for end in line.parts]
        limits += [math.sqrt(3) * kv.get(end.bus(), 0.0) * end.number("IMAX") / 1000 for end in line.parts]
        for end in line.parts:
            end.set(SMAX=min((mva for mva in limits if mva > 0), default=0.0), IMAX=0.0)
        if first.number("TYPE") != _HOLDS_POWER == second.number("TYPE"):
            first.set(DCSET=math.copysign(first.number("DCSET"), second.number("DCSET")))
        if line.is_in_service and any(e.number(n) for e in line.parts for n in ("ALOSS", "BLOSS", "MINLOSS")):
            lossy.append(line.text("NAME"))
    statement = "as in PowSyBl, ALOSS counts as a share of the set point, and BLOSS and MINLOSS are left out"
    warnings += about(lossy, "VSC DC line", statement)


def _distinct_circuits(case: RawCase, notes: list[str]) -> None:
    """So that each branch's id follows from its record."""
    renamed = []
    for section in ("branch", "transformer"):
        seen = set()
        for record in case[section]:
            record.set(J=record.bus("J"))
            buses, circuit = tuple(sorted(buses_of(section, record))), record.text("CKT")
            if (buses, circuit) in seen:
                circuit = next(name for n in count() if (buses, name := f"{circuit[0]}{n}") not in seen)
                renamed.append(_label(section, record.set(CKT=circuit)))
            seen.add((buses, circuit))
    notes += about(renamed, "branch", "the circuit id repeats that of another, so it was given a new one")
