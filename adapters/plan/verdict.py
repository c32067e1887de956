"""A plan's status, its message and the warnings that go with its figures."""

from __future__ import annotations

from collections import Counter

from powsybl_facts.adapters.plan.schema import PlanFile, Verification, Violation
from powsybl_facts.adapters.powsybl.messages import about
from powsybl_facts.adapters.study.case import Case
from powsybl_facts.core.planning.choice import Rules
from powsybl_facts.core.planning.justification import MOST_JUSTIFIED
from powsybl_facts.core.planning.planner import Outcome
from powsybl_facts.errors import EXIT_CONFIRMED, EXIT_UNCONFIRMED, EXIT_VIOLATED


def exit_code(verification: Verification, has_violations: bool) -> int:
    """The command's exit code for a verified result."""
    if not verification.reproduced:
        return EXIT_UNCONFIRMED
    return EXIT_VIOLATED if has_violations or not verification.passed else EXIT_CONFIRMED


def first_fault(verification: Verification) -> str:
    """Why OpenLoadFlow did not reproduce a result."""
    faults = [
        *verification.faults,
        *(f"{s.scenario}: {fault}" for s in verification.scenarios for fault in s.faults),
    ]
    return faults[0].rstrip(".") if faults else "it was not run"


def describe(violation: Violation) -> str:
    """A violation in a few words."""
    amounts = f"{violation.value:,.2f} {violation.unit} against {violation.limit:,.2f}"
    return f"{violation.element} in '{violation.scenario}' ({violation.kind.replace('_', ' ')}, {amounts})"


def remaining_cause(case: Case, outcome: Outcome, rules: Rules, stop_reason: str | None) -> str:
    """Why violations that devices could cure remain, and what would cure them."""
    if stop_reason is not None:
        return f"the run was stopped by {stop_reason} first"
    cure = outcome.cure
    if cure is None or not cure.is_feasible or not cure.built:
        return "no set of candidate devices was found that cures it along with the others"
    count, price = len(cure.built), case.problem.sites.investment(cure.sizes)
    barriers = [f"max_devices = {case.study.max_devices}"] * (
        rules.max_devices is not None and count > rules.max_devices
    )
    barriers += [f"the budget of {case.study.budget or 0:,.0f}"] * (price > rules.budget)
    barrier = " and ".join(barriers) or "the cap, the budget and the catalogue"
    return f"it cannot be cured within {barrier}; {count} device(s) for about {price:,.0f} would cure it"


def judge(record: PlanFile, converged: bool, stop_reason: str | None) -> None:
    """Set the status and the message of a plan that has its verification."""
    verification = record.verification
    unbalanced = [violation for violation in record.violations if violation.kind == "balance"]
    stopped = f"The run was stopped by {stop_reason}. " if stop_reason else ""
    if unbalanced:
        others = f" (and {len(unbalanced) - 1} more)" if len(unbalanced) > 1 else ""
        record.status = "not_converged"
        record.message = f"{stopped}No plan: scenario '{unbalanced[0].scenario}'{others} has no operating point; {unbalanced[0].cause}."
        return
    if not verification.reproduced:
        record.status = "not_converged"
        record.message = (
            f"{stopped}No plan: OpenLoadFlow does not confirm the result; {first_fault(verification)}."
        )
        return
    if not record.violations and not verification.passed:
        excused = {outage.name for outage in record.outages if outage.outcome == "incurable"}
        record.violations = [
            v for s in verification.scenarios if s.scenario not in excused for v in s.violations
        ]
    unsolved = [outage for outage in record.outages if outage.outcome == "violated" and outage.point is None]
    if record.violations or unsolved:
        record.status = "limits_violated"
        record.message = stopped + (
            _violated(record) if record.violations else f"'{unsolved[0].name}' has no operating point."
        )
        return
    record.status = "locally_optimal" if converged and not stopped else "feasible"
    what = f"With {len(record.devices)} new device(s)" if record.devices else "With no new device"
    apart = ", the outages listed as islanding or incurable apart" if _apart(record) else ""
    record.message = f"{stopped}{what}, every limit holds{apart}, and OpenLoadFlow confirms it."
    if record.status == "feasible":
        record.message += " The optimiser did not finish, so a better plan may exist."


def _violated(record: PlanFile) -> str:
    first, scenarios = record.violations[0], {violation.scenario for violation in record.violations}
    cause = f": {first.cause}" if first.cause else ""
    return f"{len(record.violations)} limit(s) remain violated in {len(scenarios)} scenario(s), such as {describe(first)}{cause}."


def _apart(record: PlanFile) -> Counter[str]:
    return Counter(
        outage.outcome for outage in record.outages if outage.outcome in ("islanding", "incurable")
    )


def data_notes(case: Case, record: PlanFile) -> list[str]:
    """The defaults and repairs that only the scenarios and the study show."""
    study, notes = case.study, []
    lowered = [scenario for scenario in record.scenarios if scenario.minimum_output_factor < 1]
    lowest = min((scenario.minimum_output_factor for scenario in lowered), default=1.0)
    notes += about(
        (scenario.name for scenario in lowered),
        "scenario",
        f"the load is below the units' minimum output, so every minimum was lowered by one factor (down to {lowest:.3f})",
    )
    if "cost_per_mvar" not in study.svc.model_fields_set:
        notes.append(
            f"An SVC costs {study.svc.cost_per_mvar:,.0f} per Mvar: the paper's figure, not a market quote."
        )
    if "cost_per_ohm" not in study.series.model_fields_set:
        notes.append(f"A series compensator costs {study.series.cost_per_ohm:,.0f} per ohm: an assumption.")
    at_cap = (
        d.id for d in record.devices if d.kind == "svc" and d.capacity >= study.svc.max_mvar * (1 - 1e-6)
    )
    return notes + about(at_cap, "SVC", f"at the largest size allowed, svc.max_mvar = {study.svc.max_mvar:g}")


def caveats(case: Case, record: PlanFile) -> list[str]:
    """What limits the trust one can put in the figures."""
    study, warnings = case.study, []
    if not (study.scenario or study.sampling or study.time_series):
        warnings.append(
            "The snapshot is the only scenario. Savings from one snapshot held all year are a rough figure."
        )
    if record.baseline.violations and record.devices:
        warnings.append(
            "Without devices some limits cannot be met. The baseline is then the dispatch that violates them "
            "least, whatever it costs, so the saving is not a like-for-like figure and may be overstated."
        )
    if len(record.devices) > MOST_JUSTIFIED:
        warnings.append(
            f"A plan of more than {MOST_JUSTIFIED} devices has no justification per device; set max_devices."
        )
    if apart := _apart(record):
        warnings.append(
            f"The plan does not cover {apart['islanding']} outage(s) that cut off load or generation "
            f"and {apart['incurable']} that no device can cure."
        )
    if not all(snapshot.imported.agreement for snapshot in case.snapshots.values()):
        warnings.append(
            "OpenLoadFlow cannot solve the network as given, so the model could only be checked at the planned points."
        )
    return warnings
