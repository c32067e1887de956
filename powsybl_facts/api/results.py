"""What the verbs return. Tables are DataFrames indexed by IIDM id, by scenario name or by time."""

from __future__ import annotations

import os

import pandas as pd

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.iidm.atlas import atlas_of
from powsybl_facts.adapters.output import folder, frames
from powsybl_facts.adapters.output.ownership import ASSESSMENT_OUTPUTS, PLAN_OUTPUTS, check_folder
from powsybl_facts.adapters.records import plan as schema
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.report.page import summary_html
from powsybl_facts.adapters.results import verdict
from powsybl_facts.adapters.timeseries.labels import by_time
from powsybl_facts.errors import EXIT_CONFIRMED, EXIT_UNCONFIRMED, EXIT_VIOLATED, InputError, SolveError


def _zone(record: schema.PlanFile | AssessmentFile) -> str | None:
    return (record.study.get("time_series") or {}).get("time_zone")


def _branches(record: schema.PlanFile | AssessmentFile) -> pd.DataFrame:
    rows = [branch.model_dump() for branch in record.branches]
    return pd.DataFrame(rows, columns=list(schema.BranchProfile.model_fields)).set_index("element")


class Verification:
    """OpenLoadFlow's check of a plan.

    Attributes:
        passed: It reproduces every operating point, and every limit holds.
        reproduced: It reproduces every operating point, limits or not.
        faults: Why it does not, one sentence each.
        unchecked: What could not be checked, such as a table that has moved. That is no failure.
        scenarios: Slack mismatch, voltage error and number of violations, by scenario.
        violations: The limits that do not hold in its solutions.
        exit_code: 0, 3 or 4, as the command's.
    """

    def __init__(self, record: schema.Verification) -> None:
        checks = record.scenarios
        self.passed, self.reproduced = record.passed, record.reproduced
        self.faults, self.unchecked = verdict.all_faults(record), record.unchecked
        self.scenarios = frames.checks(record)
        self.violations = frames.violations([violation for check in checks for violation in check.violations])
        self.exit_code = verdict.exit_code(record, has_violations=False)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"<Verification: {'passed' if self.passed else 'FAILED'}>"


class Plan:
    """What to build, and the evidence for it.

    Attributes:
        record: The whole of `plan.json`, as typed objects.
        status: "locally_optimal", "feasible", "limits_violated" or "not_converged".
        message: The verdict in words.
        cost: `investment`, `operating_per_hour` and `total`.
        saving: `operating_per_hour`, `total` (the net present value) and `payback_years`.
        assumptions: Every default and repair applied to the data.
        warnings: What limits the trust one can put in the figures.
    """

    def __init__(
        self,
        record: schema.PlanFile,
        case: Case | None = None,
        series: AssessmentFile | None = None,
        reinforced: folder.Reinforced | None = None,
    ) -> None:
        self.record, self._case, self._series, self._reinforced = record, case, series, reinforced
        self.status, self.message, self.cost, self.saving = (
            record.status,
            record.message,
            record.cost,
            record.saving,
        )
        self.assumptions, self.warnings = record.assumptions, record.warnings

    @property
    def exit_code(self) -> int:
        """0, 3 or 4, as the command's."""
        return verdict.exit_code(self.record.verification, self.status == "limits_violated")

    @property
    def devices(self) -> pd.DataFrame:
        """What to build, with each device's justification."""
        return frames.devices(self.record.devices)

    @property
    def cash_flow(self) -> pd.DataFrame:
        """By year, against the baseline. Its `present_value` sums to `saving.total`."""
        return frames.cash_flow(self.record.cash_flow)

    @property
    def set_points(self) -> pd.DataFrame:
        """By device and scenario: Mvar injected, or ohm added to the line's reactance."""
        return frames.set_points(self.record)

    @property
    def generation(self) -> pd.DataFrame:
        """By generator and scenario, in MW."""
        return frames.generation(self.record)

    @property
    def scenarios(self) -> pd.DataFrame:
        """Cost, loading and voltage with the plan and without it (`baseline_`)."""
        return frames.scenarios(self.record.scenarios)

    @property
    def steps(self) -> pd.DataFrame:
        """Every step of the time series, as in `Assessment`; of a plan file, their weights and costs.

        Where the scenarios are all the steps that there are, it is their table.
        """
        if self._series is not None:
            table = frames.steps(self._series)
        elif self.record.series_steps:
            table = pd.DataFrame(step.model_dump() for step in self.record.series_steps).set_index("name")
        else:
            table = self.scenarios.join(self.set_points.T.filter(items=self.devices.index))
        return by_time(table, _zone(self.record))

    @property
    def branches(self) -> pd.DataFrame:
        """Each branch's highest loading without the plan (`before_percent`) and with it."""
        return _branches(self._series if self._series and self.record.series_check else self.record)

    @property
    def violations(self) -> pd.DataFrame:
        """The limits that remain violated, with their causes."""
        return frames.violations(self.record.violations)

    @property
    def baseline_violations(self) -> pd.DataFrame:
        """The limits that are violated with no new device."""
        return frames.violations(self.record.baseline.violations)

    @property
    def outages(self) -> pd.DataFrame:
        """The outcome of every contingency in every scenario."""
        return frames.outages(self.record.outages)

    @property
    def stability(self) -> pd.DataFrame:
        """By scenario, the load margin intact and after the worst outage, beside the baseline's."""
        return frames.stability(self.record.stability)

    @property
    def transfers(self) -> pd.DataFrame:
        """By zone, its import and export capability in MW beside the baseline's, and what ends each."""
        return frames.transfers(self.record.transfers)

    @property
    def curve(self) -> pd.DataFrame:
        """The saving by number of devices."""
        return frames.curve(self.record.selection)

    @property
    def left_out(self) -> pd.DataFrame:
        """The best sites that the plan does not have."""
        return frames.left_out(self.record.selection)

    @property
    def verification(self) -> Verification:
        """OpenLoadFlow's check."""
        return Verification(self.record.verification)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the output folder: `plan.json`, `devices.csv`, `reinforced.xiidm`, `report.html` and more.

        Raises:
            InputError: If the folder cannot be written, or if this plan was read from a file.
        """
        if self._case is None:
            raise InputError("a plan read from a file has no network to write; use `apply` with the network")
        check_folder(path, PLAN_OUTPUTS, self._case.input_paths)
        folder.write_plan_folder(path, self.record, self._case, self._series, self._reinforced)

    def __repr__(self) -> str:
        return f"<Plan, {self.status}: {self.message}>"

    def _repr_html_(self) -> str:
        return summary_html(self.record)


class Assessment:
    """A plan's devices operated over other scenarios.

    Attributes:
        record: The whole of `assessment.json`, as typed objects.
        status: "limits_hold", "limits_violated" or "incomplete".
        before, after: Without and with the plan: `violated_steps`, `violated_share`,
            `violated_hours_per_year`, `failed_steps` and `operating_per_hour`.
        message, saving, assumptions, warnings: As in `Plan`.
        exit_code: 0, 3 or 4, as the command's.
    """

    def __init__(self, record: AssessmentFile, case: Case) -> None:
        self.record, self._case = record, case
        self.status, self.message, self.saving = record.status, record.message, record.saving
        self.before, self.after = record.before, record.after
        self.assumptions, self.warnings = record.assumptions, record.warnings
        codes = {"limits_hold": EXIT_CONFIRMED, "limits_violated": EXIT_VIOLATED}
        self.exit_code = codes.get(record.status, EXIT_UNCONFIRMED)

    @property
    def steps(self) -> pd.DataFrame:
        """Every step with the plan and without it (`baseline_`), and each device's set point."""
        return by_time(frames.steps(self.record), _zone(self.record))

    @property
    def branches(self) -> pd.DataFrame:
        """As in `Plan`."""
        return _branches(self.record)

    @property
    def transfers(self) -> pd.DataFrame:
        """As in `Plan`."""
        return frames.transfers(self.record.transfers)

    @property
    def worst_steps(self) -> pd.DataFrame:
        """The steps with the largest violations: first with the plan, then without it."""
        places = {step.name: place for place, step in enumerate(self.record.steps)}
        return self.steps.iloc[[places[name] for name in self.record.worst_steps]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the output folder: `assessment.json`, `steps.csv` and `report.html`."""
        check_folder(path, ASSESSMENT_OUTPUTS, self._case.input_paths)
        folder.write_assessment_folder(path, self.record, self._case.main.network)

    def __repr__(self) -> str:
        return f"<Assessment, {self.status}: {self.message}>"

    def _repr_html_(self) -> str:
        return summary_html(self.record)


class Check:
    """What was read from a network and a study.

    Attributes:
        counts: Energised equipment, candidates, time steps and contingencies, by kind.
        assumptions: Every default and repair, and the controls that stay fixed.
        warnings: What was read in a way that bears on a plan.
        load_flow_status: "CONVERGED", or why OpenLoadFlow cannot solve the snapshot.
        violations: In its solution of the snapshot.
        names: What people call their elements, by id, where that differs.
        flow_mismatch_pu, balance_mismatch_pu: The largest differences between our equations and that
            solution, in a branch's flow and in a bus's balance; None if there is no solution.
        disagreement: The element that differs beyond the tolerance, in a sentence, or None.
        exit_code: 0, or 4 with a disagreement.
    """

    def __init__(self, case: Case, counts: dict[str, int]) -> None:
        imported = case.main.imported
        self.counts, self.assumptions = imported.counts | counts, case.sentences(case.notes)
        self.load_flow_status, self.violations = (
            imported.load_flow_status,
            frames.violations(imported.snapshot_violations),
        )
        self.warnings = case.sentences(case.warnings)
        atlas = atlas_of(case.main.network)
        self.names = {e: name for e in self.violations.index if (name := atlas.name(e)) != e}
        agreement = imported.agreement
        self.flow_mismatch_pu = None if agreement is None else agreement.flow_mismatch
        self.balance_mismatch_pu = None if agreement is None else agreement.balance_mismatch
        self.disagreement: str | None = None
        try:
            case.require_agreement()
        except SolveError as error:
            self.disagreement = str(error)
        self.exit_code = EXIT_UNCONFIRMED if self.disagreement else EXIT_CONFIRMED

    def __repr__(self) -> str:
        return f"<Check: load flow {self.load_flow_status}>"
