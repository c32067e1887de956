"""`plan.json`, in physical units. docs/plan-file.md gives an overview.

Money is in the study's currency. Generators and SVCs count injection as positive, loads consumption.
"""

from __future__ import annotations

from typing import Any, Literal

from powsybl_facts.adapters.records.benefits import Benefits, Record, YearOfEnergy
from powsybl_facts.adapters.records.stability import Stability
from powsybl_facts.adapters.records.transfers import TransferCapability, TransferState

FORMAT_VERSION = 2
# How an entry of `Verification.unchecked` begins if the time limit is its cause.
NO_TIME = "The time limit left no time"

Status = Literal["locally_optimal", "feasible", "limits_violated", "not_converged"]
ViolationKind = Literal[
    "apparent_power",
    "current",
    "active_power",
    "high_voltage",
    "low_voltage",
    "angle",
    "generator_p",
    "generator_q",
    "balance",
    "no_solution",
    "load_margin",
    "voltage_step",
    "reactive_reserve",
    "voltage_move",
    "transfer",
]


class Violation(Record):
    """A limit that does not hold.

    Attributes:
        element: A branch, generator or bus (by connection point); a contingency that has no solution;
            the name of a transfer.
        side: The IIDM side of a flow limit.
        value: Where there is no solution, the load that would have to go, if that is known.
        unit: Of value and limit: MVA, A, MW, Mvar, kV, deg, or % of the load.
        cause: Why it remains, where that is known.
    """

    scenario: str
    element: str
    kind: ViolationKind
    side: int | None = None
    value: float
    limit: float
    unit: str
    cause: str | None = None

    @classmethod
    def unsolved(cls, outage: str, contingency: str, cause: str | None = None) -> Violation:
        """That an outage has no solution."""
        return cls(
            scenario=outage, element=contingency, kind="no_solution", value=0, limit=0, unit="", cause=cause
        )


class Cost(Record):
    """`total` is the devices' life-cycle cost plus the present value of `operating_per_hour`.

    Attributes:
        replacements, upkeep, residual_value: Present values. The life-cycle cost is the investment and the
            first two, less the third and `deferral`.
        deferral: The investment less its present value: what building after the first year saves.
        overload_per_hour: The part of `operating_per_hour` that `limits.overload_price` makes.
    """

    investment: float
    operating_per_hour: float
    total: float
    overload_per_hour: float | None = 0.0
    replacements: float = 0.0
    upkeep: float = 0.0
    residual_value: float = 0.0
    deferral: float = 0.0


class CashFlow(Record):
    """What the plan gains (positive) and pays at one time, in years from the start, against the baseline."""

    year: float
    investment: float
    upkeep: float
    operating_saving: float
    residual_value: float
    net: float
    discount_factor: float
    present_value: float


class Today(Record):
    """The scenarios with no outage, no new device, and the controls held as in the snapshot."""

    operating_per_hour: float
    energy: YearOfEnergy
    violations: list[Violation]


class Baseline(Record):
    """The same scenarios with no new device.

    If it breaks limits that have no price, it is not like for like.
    """

    meets_limits: bool
    operating_per_hour: float
    total: float
    overload_per_hour: float | None = 0.0
    violations: list[Violation]


class WiresOnly(Record):
    """The best plan of upratings alone. Its `total` less the plan's is what the devices are worth."""

    meets_limits: bool
    investment: float
    total: float


class Saving(Record):
    """Baseline less plan. `total` is net of the life-cycle cost: the plan's net present value.

    Attributes:
        placeholders: The prices behind it that the study did not give, a sentence each.
        benefit_cost_ratio: The present value of the operating saving over the life-cycle cost.
        rounding_loss: What whole steps of taps and shunts add to the plan's total cost.
    """

    operating_per_hour: float
    total: float
    payback_years: float | None
    benefit_cost_ratio: float | None = None
    placeholders: list[str] = []
    rounding_loss: float = 0.0


class Justification(Record):
    """What happens with this device taken out and the others kept at their size.

    Attributes:
        saving_lost: Rise of the total cost, net of the device's life-cycle cost: its net present value.
        violations_without: Those that come back.
        break_even_price: The unit price at which it would just pay; None if a limit needs it.
        first_year: With several years, the first in which it is needed or earns its annuity.
    """

    saving_lost: float
    operating_saving_per_hour: float
    payback_years: float | None
    violations_without: list[Violation]
    benefit_cost_ratio: float | None = None
    break_even_price: float | None = None
    first_year: int | None = None
    first_year_reason: Literal["needed", "pays"] | None = None


class Device(Record):
    """A device to build, or an enlargement of one.

    Attributes:
        kind: Its table in the study.
        location: A connection point or a line.
        investment: `unit_price * capacity + site_cost`, paid at the start of `year`.
        enlarges: The id of an earlier device. This adds its capacity to that, and is no element of its own.
        is_proposed: It is one of the study's `[[build]]`, and not the optimiser's choice.
        lifetime_years, upkeep: As in the study.
        life_cycle_cost: The present value of the investment, replacements and upkeep, less what is left.
        line_reactance_ohm: The uncompensated reactance, for a series compensator.
        rating_mva: For an uprating, the branch's lowest permanent limit without it, at nominal voltage.
        step: Of the set point, for a device that is switched in whole steps.
        holds_voltage: After an outage with no action; None if that was not planned for.
    """

    id: str
    kind: str
    location: str
    location_name: str | None = None
    capacity: float
    unit: str
    unit_price: float
    site_cost: float
    investment: float
    year: int = 1
    enlarges: str | None = None
    nominal_kv: float
    line_reactance_ohm: float | None = None
    rating_mva: float | None = None
    step: float | None = None
    holds_voltage: bool | None = None
    is_proposed: bool = False
    lifetime_years: float | None = None
    upkeep: float = 0.0
    life_cycle_cost: float | None = None
    justification: Justification | None = None


class OwnChoice(Record):
    """What the optimiser builds in place of a proposal, on the plan's scenarios. It is not verified."""

    devices: list[Device]
    saving: Saving
    meets_limits: bool


class OwnedControl(Record):
    """A control that the plan operates, with its position in the snapshot and its range."""

    kind: str
    id: str
    position: float
    low: float
    high: float


class Snapshot(Record):
    """One topology, and the order of the lists in its operating points.

    Attributes:
        network: The snapshot as gzipped XIIDM in base 64; None if the planned network is the only one.
        year: It has the devices that are built by this year.
        buses: One connection point per energised bus.
        generators: Generators, VSC stations and regulating batteries.
        slack_generators: One per synchronous area; its bus is the angle reference.
        started_generators: Those that the network has disconnected or stopped, and the study puts in service.
        remote_regulators: Those planned as holding a remote bus; None in a plan that knew of none.
    """

    name: str
    network: str | None = None
    year: int = 1
    buses: list[str]
    generators: list[str]
    loads: list[str]
    controls: list[OwnedControl] = []
    slack_generators: list[str]
    started_generators: list[str] = []
    remote_regulators: list[str] | None = None


class OperatingPoint(Record):
    """The state of one scenario. After an outage the loads are left empty, and the buses may be.

    Attributes:
        generator_v_kv: The voltage at each unit's own bus.
        set_points: By device id, new and existing: Mvar injected, or ohm added to the line's reactance.
        svc_v_kv: The voltage at each SVC.
        shed_mw: By load, what it goes without; `load_p_mw` has what it gets.
        positions: By kind of control and element: a tap, a number of sections, or MW from side 1 to 2.
    """

    generator_p_mw: list[float]
    generator_q_mvar: list[float]
    generator_v_kv: list[float]
    set_points: dict[str, float]
    svc_v_kv: dict[str, float]
    load_p_mw: list[float] = []
    load_q_mvar: list[float] = []
    bus_v_kv: list[float] = []
    bus_angle_deg: list[float] = []
    positions: dict[str, dict[str, float]] = {}
    shed_mw: dict[str, float] = {}


class Extremes(Record):
    """The worst monitored values of one operating point; None where nothing is monitored."""

    max_loading_percent: float | None
    min_voltage_pu: float
    max_voltage_pu: float


class Response(Record):
    """How the network is set to answer an outage by itself.

    Attributes:
        voltage_svcs: Those that hold their voltage; the others keep their output.
        unshared_generators: Those that would take a share of lost power, and must not.
    """

    voltage_svcs: list[str] = []
    unshared_generators: list[str] = []


class ScenarioResult(Record):
    """One scenario with and without the plan.

    Attributes:
        snapshot: Index into `PlanFile.snapshots`.
        overload_per_hour: The part of `cost_per_hour` that `limits.overload_price` makes; likewise the
            baseline's.
        action_per_hour: The part of it that the actions after outages are expected to cost; likewise.
        minimum_output_factor: The factor on the units' minimum outputs, if the load was below their sum.
        generator_range_mw: The units whose range differs from that, for lack of wind for instance.
        schedule_mw: What fixed dispatch holds and redispatch is paid from.
        baseline_generator_p_mw, baseline_generator_q_mvar: The outputs that the baseline's cost is of.
        stopped_generators: The units that are off: no output, no standing cost and no voltage control.
        slack_generators: Replaces the snapshot's list, if one of those is off.
        scaled_generators: The dispatchable loads, each with the factor on its active and reactive range.
        response: None unless the plan relies on outages that hold with no action.
        transfer: Set if it is not one of the study's, but shows a required transfer. It then has no costs.
    """

    name: str
    weight: float
    year: int | None = None
    snapshot: int = 0
    load_mw: float
    cost_per_hour: float
    baseline_cost_per_hour: float
    overload_per_hour: float = 0.0
    baseline_overload_per_hour: float = 0.0
    action_per_hour: float = 0.0
    baseline_action_per_hour: float = 0.0
    baseline_shed_mw: float = 0.0
    baseline_positions: dict[str, dict[str, float]] = {}
    before: Extremes
    after: Extremes
    minimum_output_factor: float = 1.0
    generator_range_mw: dict[str, tuple[float, float]] = {}
    schedule_mw: list[float] = []
    baseline_generator_p_mw: list[float] = []
    baseline_generator_q_mvar: list[float] = []
    stopped_generators: list[str] = []
    slack_generators: list[str] = []
    scaled_generators: dict[str, float] = {}
    response: Response | None = None
    transfer: TransferState | None = None
    point: OperatingPoint


class OutageResult(Record):
    """One outage in one scenario. Violations name it by `name`.

    Attributes:
        name: "<scenario> / <contingency>".
        outcome: `secure` held when screened, `binding` was planned for and holds, `violated` does not hold
            with this plan, `incurable` holds with no plan, `islanding` holds for what it leaves.
        cut_load_mw, cut_generation_mw: What it disconnects, beyond the elements that it names.
        overload_per_hour: Its listed violations at `limits.overload_price`. A limit counts in the scenario's
            cost only at its worst outage, so these do not add up.
        action_mw: By generator, the corrective redispatch of an outage that is not reoptimised.
        action_positions, action_shed_mw: The controls that then move, as in `OperatingPoint.positions`, and
            by load what is then shed.
        slack_generators: One per synchronous area after the outage.
        point: Only where it was reoptimised, and has a solution.
    """

    name: str
    scenario: str
    contingency: str
    elements: list[str]
    outcome: Literal["secure", "binding", "violated", "incurable", "islanding"]
    detail: str = ""
    max_loading_percent: float | None = None
    cut_load_mw: float = 0.0
    cut_generation_mw: float = 0.0
    overload_per_hour: float = 0.0
    action_mw: dict[str, float] = {}
    action_positions: dict[str, dict[str, float]] = {}
    action_shed_mw: dict[str, float] = {}
    slack_generators: list[str] = []
    point: OperatingPoint | None = None

    @property
    def has_action(self) -> bool:
        """Whether anything is to be done after it."""
        return bool(self.action_mw or self.action_positions or self.action_shed_mw)


class ScenarioCheck(Record):
    """OpenLoadFlow's result for one scenario or outage.

    Attributes:
        reproduced: It converged on the plan's operating point, with every device within its rating.
        faults: Why not, one sentence each.
        violations: The network's limits that do not hold in its solution.
    """

    scenario: str
    reproduced: bool
    slack_mismatch_mw: float | None = None
    voltage_error_pu: float | None = None
    angle_error_rad: float | None = None
    faults: list[str]
    violations: list[Violation]


class Unaided(Record):
    """What a security analysis finds of the outages if no action follows them."""

    outages: int
    failing: int
    unsolved: int
    worst: Violation | None


class RegulatorChange(Record):
    """A regulator that the plan needs set otherwise than the network has it, in some scenario at least."""

    element: str
    attribute: str
    change: str


class Verification(Record):
    """The independent check.

    Attributes:
        passed: Reproduced, and every limit holds, after every outage too.
        reproduced: No fault in the plan as a whole, nor in any scenario.
        faults: Those of the plan as a whole, such as a device that the network lacks.
        unchecked: What could not be checked, and why. That is no failure.
        regulator_changes: Those that writing the plan makes, and that the check relies on.
        without_action: Only where outages are reoptimised.
    """

    passed: bool
    reproduced: bool = False
    tool: str = ""
    faults: list[str] = []
    unchecked: list[str] = []
    without_action: Unaided | None = None
    regulator_changes: list[RegulatorChange] = []
    scenarios: list[ScenarioCheck] = []


class CurvePoint(Record):
    """The best plan found with so many devices. `is_estimate`: from representative scenarios only."""

    devices: int
    saving: float
    meets_limits: bool
    is_estimate: bool = False


class SiteLeftOut(Record):
    """A site that was tried and not chosen, with what adding it to the plan would save (an estimate)."""

    kind: str
    location: str
    capacity: float
    unit: str
    added_saving: float


class Selection(Record):
    """How the plan compares with smaller and larger ones."""

    curve: list[CurvePoint] = []
    unlimited: CurvePoint | None = None
    left_out: list[SiteLeftOut] = []


class Iteration(Record):
    """One step of the optimiser, with the total cost and the worst violation (per unit) after it."""

    stage: str
    total_cost: float
    violation: float


class BranchProfile(Record):
    """A branch's highest loading over the scenarios, without and with the plan."""

    element: str
    before_percent: float
    after_percent: float


class BusProfile(Record):
    """A bus's voltage range over the scenarios, without and with the plan, and its band, in per unit."""

    element: str
    nominal_kv: float
    before: tuple[float, float]
    after: tuple[float, float]
    band: tuple[float | None, float | None]


class SeriesCheck(Record):
    """The plan operated over the whole time series that its scenarios were drawn from.

    Attributes:
        estimated_saving_per_hour: Over the plan's scenarios alone.
        saving_per_hour: Over the whole series.
    """

    steps: int
    rounds: int
    violated_before: int
    violated_after: int
    failed: int
    estimated_saving_per_hour: float
    saving_per_hour: float


class SeriesStep(Record):
    """One step of the whole series. A cost is None where no operating point was found."""

    name: str
    weight: float
    year: int | None = None
    cost_per_hour: float | None
    baseline_cost_per_hour: float | None


class InputFile(Record):
    """A file or folder that the plan was made from. In a saved plan, `path` counts from the plan's folder."""

    role: str
    path: str
    sha256: str


class PlanFile(Record):
    """A plan, with everything that `apply`, `verify` and the report need.

    Attributes:
        message: The verdict in one or two sentences.
        study: The study with its defaults filled in.
        hours: The present value of one unit of cost per hour: 8760 h times the discounted horizon.
        today: None if no control moves in steps, and it is the baseline.
        names: What people call the elements that the plan mentions, by id, where that differs.
        stressed_scenario: The one whose operating point the reinforced network holds.
        series_steps: If there are any, the hourly costs in `cost`, `baseline` and `saving` are their
            weighted means, over the steps that have both costs, and not those of `scenarios`.
        assumptions: Every default and repair applied to the data.
        warnings: What limits the trust one can put in the figures.
    """

    format_version: int = FORMAT_VERSION
    status: Status
    message: str
    cost: Cost
    saving: Saving
    devices: list[Device]
    violations: list[Violation]
    baseline: Baseline
    wires_only: WiresOnly | None = None
    own_choice: OwnChoice | None = None
    today: Today | None = None
    benefits: Benefits | None = None
    cash_flow: list[CashFlow] = []
    stability: Stability | None = None
    transfers: list[TransferCapability] = []
    names: dict[str, str] = {}
    verification: Verification
    warnings: list[str]
    assumptions: list[str]
    network_name: str
    version: str
    solver: str
    method: str
    dispatch: Literal["economic", "redispatch", "fixed"]
    hours: float
    study: dict[str, Any]
    inputs: list[InputFile] = []
    selection: Selection
    series_check: SeriesCheck | None = None
    iterations: list[Iteration]
    stressed_scenario: str
    branches: list[BranchProfile]
    buses: list[BusProfile]
    snapshots: list[Snapshot]
    scenarios: list[ScenarioResult]
    outages: list[OutageResult] = []
    series_steps: list[SeriesStep] = []

    @property
    def study_scenarios(self) -> list[ScenarioResult]:
        """Without those of required transfers."""
        return [scenario for scenario in self.scenarios if scenario.transfer is None]
