"""A three-bus ring to which each test adds one oddity."""

import pypowsybl.network as pn

from powsybl_facts.adapters.powsybl.read.importing import import_grid
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.tolerances import MODEL_TOLERANCE


def ring():
    """Buses A, B and C at 100 kV (so 1 pu is 100 ohm): a unit at A, loads at B and C; C is in Belgium."""
    network = pn.create_empty("ring")
    network.create_substations(id=["S", "T"], country=["FR", "BE"])
    for bus in "ABC":
        add_bus(network, bus, substation="T" if bus == "C" else "S")
    for first, second in ("AB", "BC", "AC"):
        add_line(network, first, second)
    add_generator(network, "G", "A", target_p=80.0)
    add_load(network, "B", 50.0)
    add_load(network, "C", 30.0)
    return network


def at(bus, side=""):
    return {f"voltage_level{side}_id": f"VL-{bus}", f"bus{side}_id": bus}


def add_bus(network, bus, kv=100.0, substation="S"):
    network.create_voltage_levels(
        id=f"VL-{bus}", substation_id=substation, topology_kind="BUS_BREAKER", nominal_v=kv
    )
    network.create_buses(id=bus, voltage_level_id=f"VL-{bus}")


def add_line(network, first, second, **values):
    values = {
        "id": first + second,
        "r": 1.0,
        "x": 10.0,
        "g1": 0.0,
        "b1": 1e-4,
        "g2": 0.0,
        "b2": 1e-4,
    } | values
    network.create_lines(**values, **at(first, 1), **at(second, 2))


def add_load(network, bus, mw):
    network.create_loads(id=f"L{bus}", p0=mw, q0=mw / 5, **at(bus))


def add_generator(network, name, bus, **values):
    defaults = {
        "min_p": 0.0,
        "max_p": 300.0,
        "target_p": 10.0,
        "target_v": 102.0,
        "voltage_regulator_on": True,
    }
    network.create_generators(id=name, **(defaults | values), **at(bus))


def add_limit(network, branch, value, kind="CURRENT", side="ONE", duration=-1, group="DEFAULT"):
    """`value` and `duration` may be lists. Only DEFAULT is selected."""
    values, durations = (item if isinstance(item, list) else [item] for item in (value, duration))
    same = {"element_id": branch, "side": side, "type": kind, "group_name": group}
    network.create_loading_limits(
        name=[str(seconds) for seconds in durations],
        value=values,
        acceptable_duration=durations,
        **{key: [item] * len(values) for key, item in same.items()},
    )
    if group == "DEFAULT":
        update = (
            network.update_lines
            if branch in network.get_lines().index
            else network.update_2_windings_transformers
        )
        update(id=branch, **{f"selected_limits_group_{1 if side == 'ONE' else 2}": group})


def imported(network, **study):
    """The import, which must agree with OpenLoadFlow."""
    result = import_grid(network, Study(**study), original_snapshot=True)
    assert result.agreement.flow_mismatch < MODEL_TOLERANCE, result.agreement
    assert result.agreement.balance_mismatch < MODEL_TOLERANCE, result.agreement
    return result


def row(table, name):
    return list(table.id).index(name)


def noted(result, *words):
    return any(all(word in note for word in words) for note in result.notes)
