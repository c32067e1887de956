"""One network topology as arrays, in per unit of `BASE_MVA` and of each bus's nominal voltage.

Only energised equipment appears. Angles are in radians, money in the study's currency, and
a limit that does not exist is infinite. Generators count production as positive, loads consumption.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

from powsybl_facts.core.grid.arrays import Bools, Complexes, Floats, Ints, Names
from powsybl_facts.core.grid.capability import Curve
from powsybl_facts.core.grid.levers import Controls

BASE_MVA = 100.0
# A branch of smaller impedance gets this one, here and in OpenLoadFlow, so that it keeps a flow and a limit.
MIN_IMPEDANCE = 1e-6


@dataclass(frozen=True)
class Buses:
    """Electrical nodes.

    Attributes:
        id: A connection point on the bus (see `Grid.connection_points`), or a label if it is not real.
        region: Its country, areas and zones, which only the adapters read.
        is_real: False for star points, boundary nodes and the open end of a branch.
        vm_min, vm_max: Voltage band; infinite where the bus is not monitored.
        shunt_g, shunt_b: Fixed shunts; b > 0 is capacitive.
        fixed_p, fixed_q: Consumption that no scenario changes: HVDC, boundaries, batteries.
        island: Synchronous area, numbered from 0.
        vm, va: The snapshot's power flow, or the best guess where it has none.
    """

    id: Names
    nominal_kv: Floats
    region: Names
    is_real: Bools
    vm_min: Floats
    vm_max: Floats
    shunt_g: Floats
    shunt_b: Floats
    fixed_p: Floats
    fixed_q: Floats
    island: Ints
    vm: Floats
    va: Floats


@dataclass(frozen=True)
class Branches:
    """Pi models behind an ideal transformer: the pi model sees `ratio * exp(j shift) * V_fr`.

    Attributes:
        id: The IIDM element. The legs of a three-winding transformer and the halves of a tie line share one.
        fr, to: Bus indices.
        angle_min, angle_max: Limits on `va[fr] - va[to]`.
        is_compensable: A line with x > 0, closed at both ends, between equal nominal voltages.
    """

    id: Names
    fr: Ints
    to: Ints
    r: Floats
    x: Floats
    g_fr: Floats
    b_fr: Floats
    g_to: Floats
    b_to: Floats
    ratio: Floats
    shift: Floats
    angle_min: Floats
    angle_max: Floats
    is_compensable: Bools


class FlowKind(IntEnum):
    """What a flow limit bounds."""

    APPARENT_POWER = 0  # |S|
    CURRENT = 1  # |S| / vm
    ACTIVE_POWER = 2  # |P|


@dataclass(frozen=True)
class FlowLimits:
    """One row per monitored branch end and kind of limit.

    Attributes:
        end: 0 at `fr`, 1 at `to`.
        side: The IIDM side of that end: 1, 2 or 3.
        permanent: The limit with every element in service.
        after_outage: The limit after an outage: the temporary one where the study allows it.
    """

    branch: Ints
    end: Ints
    side: Ints
    kind: Ints
    permanent: Floats
    after_outage: Floats


@dataclass(frozen=True)
class Generators:
    """Generators, and the reactive side of VSC stations and regulating batteries (with P held).

    Attributes:
        p, q: The snapshot's output, balanced by its power flow where it has one.
        is_movable: The study lets its active power leave the schedule.
        regulates: It holds a voltage in a power flow.
        cost: Hourly cost as a polynomial in P, one row per unit, constant term first; two columns or more.
        up_price, down_price: Hourly price of one per unit above or below the schedule.
        reactive_cost: Like `cost`, in Q.
        participation: Its weight when a load flow shares out lost power; 0 if it takes no part.
        is_renewable: Its energy is lost if it is not used, as wind's and the sun's is.
        co2_rate: In t/MWh; NaN where none is given.
    """

    id: Names
    bus: Ints
    p: Floats
    q: Floats
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    is_movable: Bools
    regulates: Bools
    cost: Floats
    up_price: Floats
    down_price: Floats
    reactive_cost: Floats | None = None
    participation: Floats | None = None
    co2_rate: Floats | None = None
    is_renewable: Bools | None = None


@dataclass(frozen=True)
class CostKinks:
    """Piecewise-linear costs: each row adds `slope * max(0, P - p)`, with slope > 0, to a unit's cost."""

    generator: Ints
    p: Floats
    slope: Floats


@dataclass(frozen=True)
class CapabilityCuts:
    """Reactive capability curves, inside the box of limits: `p_factor * P + q_factor * Q <= bound`."""

    generator: Ints
    p_factor: Floats
    q_factor: Floats
    bound: Floats


@dataclass(frozen=True)
class RemoteRegulator:
    """A unit or an SVC that holds another bus's voltage, or shares its own bus with such a unit.

    Attributes:
        unit: Its row among the generators; -1 for an SVC.
        key: The buses that hold one voltage share the reactive power by the sums of their units' keys.
    """

    id: str
    unit: int
    bus: int
    regulated_bus: int
    key: float


@dataclass(frozen=True)
class DroopLink:
    """An HVDC link whose transfer from side 1 to side 2 follows the angle between them after an outage.

    Attributes:
        gain: The change of the transfer per radian.
        transfer: The snapshot's.
        transfers, injections: Across its range, and the power into each of its buses at those.
    """

    id: str
    buses: tuple[int, int]
    gain: float
    transfer: float
    transfers: Floats
    injections: tuple[Floats, Floats]


@dataclass(frozen=True)
class Loads:
    """Constant-power loads, at the snapshot's values."""

    id: Names
    bus: Ints
    p: Floats
    q: Floats


@dataclass(frozen=True)
class Fixtures:
    """The elements behind the buses' fixed consumption and shunts, which an outage may take away.

    Attributes:
        power: Consumed, by an LCC station or a battery.
        admittance: g + jb of a shunt.
    """

    id: Names
    bus: Ints
    power: Complexes
    admittance: Complexes


@dataclass(frozen=True)
class Criteria:
    """What a grid code asks of voltages beyond their band; None where it asks nothing.

    Attributes:
        band_after: The lowest and highest voltage of each bus after an outage.
        step: By bus, how far an outage may move its voltage.
        reserve: The share of each regulating unit's reactive range that stays free at either end.
        target_bus, target_band: By unit, the bus that it holds, and its lowest and highest target.
    """

    band_after: Floats | None = None
    step: Floats | None = None
    reserve: float = 0.0
    target_bus: Ints | None = None
    target_band: Floats | None = None


@dataclass(frozen=True)
class Grid:
    """A network in one topology.

    Attributes:
        slack_generator: For each island, the regulating unit whose bus is the angle reference.
        connection_points: Every place where an SVC can be connected, and its bus. The names do not
            depend on switch positions, so they match between snapshots.
        curves: By unit, the capability curves that fixed cuts cannot describe: those that are not convex,
            and those of the stations of a link that is a control.
        hvdc_links: Each link's two converter stations.
        upratings: By branch, the id of the uprating that an earlier plan gave it, and the share that it
            added.
        has_costs: Every movable generator has a production cost.
        margin: The share by which a plan stays inside every flow limit and voltage band. The limits here are
            the true ones.
    """

    buses: Buses
    branches: Branches
    flow_limits: FlowLimits
    generators: Generators
    cost_kinks: CostKinks
    capability_cuts: CapabilityCuts
    loads: Loads
    controls: Controls
    fixtures: Fixtures
    slack_generator: Ints
    connection_points: dict[str, int]
    has_costs: bool
    margin: float = 0.0
    criteria: Criteria = field(default_factory=Criteria)
    upratings: dict[str, tuple[str, float]] = field(default_factory=dict)
    hvdc_links: dict[str, tuple[str, str]] = field(default_factory=dict)
    curves: dict[int, Curve] = field(default_factory=dict)
    remote_regulators: tuple[RemoteRegulator, ...] = ()
    droop_links: tuple[DroopLink, ...] = ()
