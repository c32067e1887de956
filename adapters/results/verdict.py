"""A plan's status and message, and the warnings that go with its figures."""

from __future__ import annotations

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.equipment.kinds import DEVICE_KINDS
from powsybl_facts.adapters.iidm.atlas import atlas_of
from powsybl_facts.adapters.phrases import about, count
from powsybl_facts.adapters.records.plan import NO_TIME, PlanFile, Verification, Violation
from powsybl_facts.adapters.records.timeline import standing
from powsybl_facts.core.siting.choice import SPLIT
from powsybl_facts.core.siting.justification import MOST_JUSTIFIED
from powsybl_facts.errors import EXIT_CONFIRMED, EXIT_UNCONFIRMED, EXIT_VIOLATED


def exit_code(verification: Verification, has_violations: bool) -> int:
    """The command's exit code for a verified result."""
    if not verification.reproduced:
        return EXIT_UNCONFIRMED
    return EXIT_VIOLATED if has_violations or not verification.passed else EXIT_CONFIRMED


def all_faults(verification: Verification) -> list[str]:
    """Why OpenLoadFlow did not reproduce a result."""
    by_scenario = (f"{check.scenario}: {fault}" for check in verification.scenarios for fault in check.faults)
    return [*verification.faults, *by_scenario]


def disagreement(verification: Verification) -> str:
    """The first of those, as a clause."""
    return f"OpenLoadFlow does not confirm the result; {all_faults(verification)[0].rstrip('.')}"


def judge(record: PlanFile, converged: bool, stop_reason: str | None) -> None:
    """Set the status and the message of a plan that has its verification."""
    verification = record.verification
    unbalanced = [violation for violation in record.violations if violation.kind == "balance"]
    _add_what_only_the_check_found(record)
    if unbalanced:
        others = f" (one of {len(unbalanced)})" if len(unbalanced) > 1 else ""
        cause = "it was not reached" if stop_reason else unbalanced[0].cause
        record.status = "not_converged"
        message = f"Scenario '{unbalanced[0].scenario}'{others} has no operating point; {cause}."
    elif not verification.reproduced:
        record.status, message = "not_converged", f"{disagreement(verification)}."
    elif record.violations:
        record.status, message = "limits_violated", _violated(record)
    else:
        record.status = "locally_optimal" if converged and not stop_reason else "feasible"
        what = count(len(standing(record.devices)), "new device") if record.devices else "no new device"
        outages = f", also after {count(len(record.outages), 'outage')}" * bool(record.outages)
        message = f"With {what}, every limit holds{outages}, and OpenLoadFlow confirms it."
        if record.status == "feasible":
            message += " The optimiser did not finish, so a better plan may exist."
        elif record.devices and record.method == SPLIT:
            message += " Sizing scenario by scenario may leave about 0.1 % of the saving."
    record.message = (f"The run was stopped by {stop_reason}. " if stop_reason else "") + message
    record.message += "".join(f" {text}" for text in verification.unchecked if text.startswith(NO_TIME))
    record.message += _without_action(record) if record.status != "not_converged" else ""


def _add_what_only_the_check_found(record: PlanFile) -> None:
    known, outages = (
        {violation.scenario for violation in record.violations},
        {o.name: o for o in record.outages},
    )
    for check in record.verification.scenarios if record.verification.reproduced else ():
        if check.violations and check.scenario not in known:
            cause = "OpenLoadFlow finds it, and the planner's own model does not"
            record.violations += [v.model_copy(update={"cause": cause}) for v in check.violations]
            if outage := outages.get(check.scenario):
                outage.outcome, outage.detail = "violated", cause


def _amounts(violation: Violation) -> str:
    if violation.kind == "no_solution":
        return "no solution" + f", by {violation.value:,.1f} MW" * bool(violation.value)
    kind = violation.kind.replace("_", " ")
    return f"{kind} {violation.value:,.2f} {violation.unit} against {violation.limit:,.2f}"


def _without_action(record: PlanFile) -> str:
    if (found := record.verification.without_action) is None:
        return ""
    if not found.failing:
        return " With no action after them, none of the outages fails."
    sentence = (
        f" Voltages and devices are reoptimised after each outage; with no action, {found.failing:,} of "
        f"{count(found.outages, 'outage')} would fail"
    )
    sentence += f", {found.unsolved:,} with no solution" * bool(found.unsolved)
    if (worst := found.worst) is not None:
        share = f", {100 * worst.value / worst.limit:.1f} %" if worst.limit else ""
        sentence += f", at worst {worst.element} in '{worst.scenario}' ({_amounts(worst)}{share})"
    return sentence + "."


def _violated(record: PlanFile) -> str:
    violations = record.violations
    first, scenarios = violations[0], {violation.scenario for violation in violations}
    name = record.names.get(first.element, first.element)
    return (
        f"The plan leaves {count(len(violations), 'violation')} in {count(len(scenarios), 'scenario')}, such "
        f"as {name} in '{first.scenario}' ({_amounts(first)}){f': {first.cause}' if first.cause else ''}."
    )


def data_notes(case: Case, record: PlanFile) -> list[str]:
    """The defaults and repairs that only the scenarios and the study show."""
    notes: list[str] = []
    sites = case.problem.sites
    largest = dict(
        zip(zip(sites.kind, sites.location, strict=True), sites.max_size * sites.unit, strict=True)
    )
    for key, kind in DEVICE_KINDS.items():
        if (table := getattr(case.study, key)) is not None:
            notes += filter(None, [kind.placeholder(table)])
            own = (d for d in standing(record.devices) if d.kind == key and not d.is_proposed)
            at_cap = (d.id for d in own if d.capacity >= largest[key, d.location] * (1 - 1e-6))
            notes += about(at_cap, "device", f"at the largest size that [{key}] allows")
    return notes


def placeholder_prices(case: Case, record: PlanFile) -> list[str]:
    """The default prices that the saving rests on."""
    study, built = case.study, {device.kind for device in record.devices}
    sentences = [kind.placeholder(getattr(study, key)) for key, kind in DEVICE_KINDS.items() if key in built]
    has_prices = {"up_price", "costs"} & study.generators.model_fields_set
    if built and record.dispatch == "redispatch" and not has_prices:
        sentences.append(f"Redispatch costs {study.generators.up_price:g} per MWh upwards: an assumption.")
    return [sentence for sentence in sentences if sentence]


def name_elements(case: Case, record: PlanFile) -> None:
    """Give the record what people call the elements that it mentions."""
    atlas = atlas_of(case.main.network)
    violations = [
        *record.violations,
        *record.baseline.violations,
        *(record.today.violations if record.today else ()),
    ]
    mentioned = {device.location for device in record.devices} | {v.element for v in violations}
    mentioned |= {outage.contingency for outage in record.outages if outage.outcome != "secure"}
    record.names = {
        element: name for element in sorted(mentioned) if (name := atlas.name(element)) != element
    }
    for device in record.devices:
        device.location_name = record.names.get(device.location, device.location)


def lowered_minimums(factors: dict[str, float]) -> list[str]:
    """A warning if any of these scenarios has a factor on its units' minimum outputs."""
    lowered = {name: factor for name, factor in factors.items() if factor < 1}
    return about(
        lowered,
        "scenario",
        "the load is below the running units' minimum output, so every minimum was lowered by one factor "
        f"(down to {min(lowered.values(), default=1.0):.3f}), which real units cannot do; to stop some "
        "instead, set generators.commitment",
    )


def caveats(case: Case, record: PlanFile) -> list[str]:
    """What limits the trust one can put in the figures."""
    study, warnings = case.study, case.sentences(case.warnings)
    if not (study.scenario or study.sampling or study.time_series):
        warnings.append(
            "The snapshot is the only scenario. Savings from one snapshot held all year are a rough figure."
        )
    if record.baseline.violations and record.devices and study.limits.overload_price is None:
        warnings.append(
            "Without devices some limits cannot be met. The baseline is then the dispatch that violates them "
            "least, whatever it costs, so no like-for-like saving can be given"
            + "; limits.overload_price"
            + " or value_of_lost_load" * (study.value_of_lost_load is None)
            + " would allow one."
        )
    warnings += lowered_minimums({s.name: s.minimum_output_factor for s in record.scenarios})
    if len(record.devices) > MOST_JUSTIFIED:
        warnings.append(
            f"A plan of more than {MOST_JUSTIFIED} devices has no justification per device; set max_devices."
        )
    if cutting := [outage for outage in record.outages if outage.cut_load_mw > 0]:
        worst = max(cutting, key=lambda outage: outage.cut_load_mw)
        warnings.append(
            f"Load is cut off in {count(len(cutting), 'outage')}, which no device can prevent: up to "
            f"{worst.cut_load_mw:,.1f} MW, in '{worst.name}'. The rest of the grid is held to its limits."
        )
    if not all(snapshot.imported.agreement for snapshot in case.snapshots.values()):
        warnings.append(
            "OpenLoadFlow cannot solve the network as given, so our model of it could only be checked at "
            "the planned operating points."
        )
    return warnings
