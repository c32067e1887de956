"""On random small networks and studies, exit 0 means that plain pypowsybl finds every limit kept."""

import numpy as np
import pypowsybl.network as pn

import powsybl_facts as facts
from tests.powsybl.judge import flagged
from tests.powsybl.tiny import add_bus, add_generator, add_limit, add_line, add_load, at

SEEDS = range(8)


def random_network(draw):
    """A meshed grid with a tight voltage band, and ratings of every kind around its present flows."""
    network, buses = pn.create_empty("random"), [f"N{number}" for number in range(draw.integers(4, 8))]
    network.create_substations(id="S")
    for bus in buses:
        add_bus(network, bus)
        add_load(network, bus, draw.uniform(5, 40))
        band = {"low_voltage_limit": draw.uniform(93, 98), "high_voltage_limit": draw.uniform(103, 108)}
        network.update_voltage_levels(id=f"VL-{bus}", **band)
    pairs = [*zip(buses, buses[1:] + buses[:1], strict=True), (buses[0], buses[2])]
    for first, second in pairs:
        add_line(network, first, second, r=draw.uniform(0.5, 3), x=draw.uniform(5, 25))
    for bus in buses[::3]:
        name, total = f"G{bus}", network.get_loads()["p0"].sum()
        add_generator(network, name, bus, target_p=total / len(buses[::3]), max_p=2 * total)
        network.create_minmax_reactive_limits(
            id=name, min_q=-draw.uniform(10, 40), max_q=draw.uniform(15, 60)
        )
    network.create_batteries(
        id="cell", min_p=-9.0, max_p=9.0, target_p=draw.uniform(-5, 5), target_q=1.0, **at(buses[1])
    )
    for first, second in pairs:
        kind, side = draw.choice(["CURRENT", "APPARENT_POWER", "ACTIVE_POWER"]), draw.choice(["ONE", "TWO"])
        size = draw.uniform(28, 70) * (5.8 if kind == "CURRENT" else 1)
        ratings = [size, size * draw.uniform(0.8, 1.5)]
        add_limit(network, first + second, ratings, str(kind), str(side), duration=[-1, 600])
        add_limit(
            network, first + second, size * draw.uniform(0.8, 1.3), str(kind), str(side), group="WINTER"
        )
    return network


def random_study(draw):
    scenarios = [{"name": f"s{n}", "load_scale": draw.uniform(0.6, 1.3)} for n in range(2)]
    if draw.random() < 0.4:
        scenarios[1]["limit_groups"] = ["WINTER"]
    dispatch = str(draw.choice(["redispatch", "redispatch", "fixed"]))
    return facts.Study(scenario=scenarios, dispatch=dispatch, max_devices=int(draw.integers(1, 4)))


def is_confirmed_and_clean(seed):
    draw = np.random.default_rng(seed)
    network, study = random_network(draw), random_study(draw)
    plan = facts.plan(network, study, jobs=1)
    assert plan.exit_code in (0, 3), (seed, plan.message)
    for scenario in study.scenario if plan.exit_code == 0 else ():
        written = pn.load_from_string(
            "written.xiidm", facts.apply(plan, network, scenario.name).save_to_string()
        )
        assert [flag for flag in flagged(written) if flag[2] > 1e-3] == [], (seed, scenario.name)
    return plan.exit_code == 0


def test_exit_0_means_that_pypowsybl_flags_nothing():
    assert sum(map(is_confirmed_and_clean, SEEDS)) >= len(SEEDS) / 2
