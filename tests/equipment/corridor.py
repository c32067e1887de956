"""A 400 kV corridor from a unit at A to a load at B, to which each test adds equipment."""

import numpy as np
import pandas as pd
import pypowsybl.network as pn

from powsybl_facts.adapters.iidm.releases import old_columns
from tests.powsybl.tiny import add_generator, add_limit, add_line, at


def corridor(mw=450.0, mvar=60.0, mva=None, **line):
    network = pn.create_empty("corridor")
    network.create_substations(id="S")
    for bus in "AB":
        add_level(network, bus, 400.0)
    add_generator(network, "G", "A", max_p=2000.0, target_p=mw, target_v=400.0)
    network.create_minmax_reactive_limits(id="G", min_q=-700.0, max_q=700.0)
    network.create_loads(id="L", p0=mw, q0=mvar, **at("B"))
    add_line(network, "A", "B", **({"r": 1.5, "x": 25.0, "b1": 0.0, "b2": 0.0} | line))
    if mva:
        add_limit(network, "AB", mva, "APPARENT_POWER")
    return network


def add_level(network, bus, kv, band=0.05):
    limits = {"low_voltage_limit": kv * (1 - band), "high_voltage_limit": kv * (1 + band)}
    network.create_voltage_levels(
        id=f"VL-{bus}", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=kv, **limits
    )
    network.create_buses(id=bus, voltage_level_id=f"VL-{bus}")


def add_transformer(network, name, first, second, kv=(400.0, 400.0), x=55.0):
    ends = at(first, 1) | at(second, 2)
    network.create_2_windings_transformers(
        id=name, rated_u1=kv[0], rated_u2=kv[1], r=x / 40, x=x, g=0.0, b=0.0, **ends
    )


def add_taps(network, name, kind, values, **changer):
    """Taps from 0, with the middle one in use. The reactance grows towards both ends."""
    middle = len(values) // 2
    steps = {"rho": 1.0, "r": 0.0, "x": 0.1 * (np.arange(len(values)) - middle) ** 2, "g": 0.0, "b": 0.0}
    steps = pd.DataFrame(
        steps | {"rho" if kind == "ratio" else "alpha": values}, pd.Index([name] * len(values), name="id")
    )
    changer = pd.DataFrame(
        {"low_tap": 0, "tap": middle} | ({"oltc": True} if kind == "ratio" else {}) | changer,
        pd.Index([name], name="id"),
    )
    with old_columns():
        getattr(network, f"create_{kind}_tap_changers")(changer, steps)


def add_shunt(network, name, bus, mvar, sections, used=0):
    index = pd.Index([name], name="id")
    network.create_shunt_compensators(
        pd.DataFrame({"model_type": "LINEAR", "section_count": used, **at(bus)}, index),
        pd.DataFrame(
            {"g_per_section": 0.0, "b_per_section": mvar / 400**2, "max_section_count": sections}, index
        ),
    )


def with_phase_shifter(**changer):
    """The line is overloaded unless the phase shifter beside it takes more."""
    network = corridor(mva=270.0)
    add_transformer(network, "PST", "A", "B")
    regulation = {"regulation_mode": "ACTIVE_POWER_CONTROL", "regulated_side": "ONE", "target_deadband": 2.0}
    add_taps(network, "PST", "phase", np.linspace(-5, 5, 21), **regulation | changer)
    return network


def with_step_down(names=("T",), **changer):
    """A load behind transformers, whose voltage is too low at the middle tap."""
    network = corridor(mw=100.0)
    add_level(network, "C", 100.0, band=0.01)
    network.create_loads(id="LC", p0=120.0 * len(names), q0=70.0 * len(names), **at("C"))
    network.update_generators(id="G", target_p=100.0 + 120 * len(names))
    for name in names:
        add_transformer(network, name, "B", "C", (400.0, 100.0), x=12.0)
        add_taps(network, name, "ratio", np.linspace(0.85, 1.15, 25), **changer)
    return network


def add_link(network, first, second, mw, max_mw=600.0, mvar=200.0):
    """A VSC link "DC", whose stations "DC-<bus>" hold their voltages."""
    for bus in (first, second):
        kv = network.get_voltage_levels().at[f"VL-{bus}", "nominal_v"]
        network.create_vsc_converter_stations(
            id=f"DC-{bus}", loss_factor=1.0, voltage_regulator_on=True, target_v=kv, target_q=0.0, **at(bus)
        )
        network.create_minmax_reactive_limits(id=f"DC-{bus}", min_q=-mvar, max_q=mvar)
    ends = {"converter_station1_id": f"DC-{first}", "converter_station2_id": f"DC-{second}"}
    mode = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    network.create_hvdc_lines(
        id="DC", r=2.0, nominal_v=320.0, max_p=max_mw, target_p=mw, converters_mode=mode, **ends
    )


def add_svc(network, bus, mvar, kv):
    siemens = mvar / 400**2
    network.create_static_var_compensators(
        id="SVC",
        b_min=-siemens,
        b_max=siemens,
        regulation_mode="VOLTAGE",
        regulating=True,
        target_v=kv,
        **at(bus),
    )
