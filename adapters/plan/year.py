"""Plan on a time series: reduce it, plan, assess every step, and repeat."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.plan.scenarios import absences_of, plan_for, record_of
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.results.assessment import build_assessment
from powsybl_facts.adapters.results.building import Findings
from powsybl_facts.adapters.results.series import state_whole_series
from powsybl_facts.core.grid.elements import Floats, Ints
from powsybl_facts.core.problem import Sites
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.siting.choice import Rules
from powsybl_facts.core.siting.justification import MOST_JUSTIFIED
from powsybl_facts.core.year.survey import Summary, Survey, savings, survey_scenarios, worst_first
from powsybl_facts.core.year.worth import Sizes, Stopped, Valuation, Worth

_STEPS_ADDED_PER_ROUND = 4
# The steps are refined if their saving is further than this from the whole series'.
_SAVING_TOLERANCE = 0.02
# The share of the operating cost within which a saving is the optimiser's slack.
_ACCURACY = 1e-5


@dataclass(frozen=True)
class _Trial:
    """A plan made on some steps, and all steps operated with it. `case` has the sites that it could use."""

    case: Case
    findings: Findings
    after: Survey

    @property
    def sizes(self) -> Sizes:
        return self.findings.outcome.design.sizes_by_site(self.case.problem)

    def rank(self, before: Survey) -> tuple[bool, int, float]:
        """Lower is better: first by the limits, then by the cost of the whole series."""
        problem, design = self.case.problem, self.findings.outcome.design
        weights, saved = savings(before, self.after)
        cost = problem.sites.investment(design.sizes) - problem.hours * float(weights @ saved)
        return not design.is_feasible, sum(not step.holds for step in self.after.summaries), cost


def plan_for_series(
    case: Case, rules: Rules, runner: Runner
) -> tuple[Findings, PlanFile, AssessmentFile | None]:
    """Plan on a few steps and operate the plan on all; where they mislead, choose better and plan again."""
    spec, steps = case.study.time_series, Steps.of_study(case)
    assert spec is not None
    stand_in = steps.cluster(spec.scenarios)
    findings = plan_for(case, steps.reduced(stand_in), rules, runner)
    design = findings.outcome.design
    if len(design.scenarios) == len(steps) or not all(o.is_balanced for o in design.operations):
        return findings, record_of(case, findings, runner), None

    steps.keep_running({scenario.name: scenario.is_running for scenario in design.scenarios})
    year = _Year(steps, rules, runner)
    before, after = year.survey(
        case, findings, [{}, design.sizes_by_site(case.problem)], "Assessing every step"
    )
    if len(after.summaries) < len(steps):
        record = record_of(case, findings, runner)
        record.warnings.append(
            f"The plan was not assessed on the whole series: its cost and saving are estimates from "
            f"{len(design.scenarios)} of {len(steps):,} steps, and the others may violate limits."
        )
        return findings, record, None
    steps.keep_running({summary.name: summary.is_running for summary in before.summaries})
    best, stand_in, rounds = year.refined(_Trial(case, findings, after), stand_in, before)
    best, worths = year.without_losers(best, stand_in, before)

    case, findings, sites = best.case, best.findings, list(best.sizes)
    case.notes.append(
        f"The devices were chosen on {len(findings.order)} steps that stand for all {len(steps):,}; the cost "
        "and the saving are those of all."
    )
    record = record_of(case, findings, runner)
    series = build_assessment(case, record.devices, sites, before, best.after)
    state_whole_series(record, series, worst_first(best.after), rounds, [worths.get(site) for site in sites])
    return findings, record, series


@dataclass(frozen=True)
class _Year:
    """Planning and assessing on one series."""

    steps: Steps
    rules: Rules
    runner: Runner

    def survey(
        self, case: Case, findings: Findings, designs: list[Sizes], stage: str, steps: list[int] | None = None
    ) -> list[Survey]:
        chosen = range(len(self.steps)) if steps is None else steps
        profile, guard = case.study.initial_profile, None
        if findings.secure is not None:
            guard = replace(findings.secure.guard, is_lean=True)
        return survey_scenarios(
            case.problem, designs, self.steps.scenario, chosen, profile, self.runner, stage, guard
        )

    def attempt(self, case: Case, stand_in: Ints, last: _Trial, before: Survey) -> _Trial | None:
        """Plan again, and assess that plan. None if either was cut short."""
        first = list(last.sizes) if case is last.case else range(len(case.problem.sites))
        findings = plan_for(case, self.steps.reduced(stand_in), self.rules, self.runner, first)
        trial = _Trial(case, findings, last.after)
        if self.runner.must_stop or not all(o.is_balanced for o in findings.outcome.design.operations):
            return None
        sizes, was = trial.sizes, last.sizes
        if not sizes:
            return replace(trial, after=before)
        if (
            case is last.case
            and list(sizes) == list(was)
            and np.allclose([*sizes.values()], [*was.values()], 1e-9, 0)
        ):
            return trial
        (after,) = self.survey(case, findings, [sizes], "Assessing every step again")
        return replace(trial, after=after) if len(after.summaries) == len(self.steps) else None

    def refined(self, first: _Trial, stand_in: Ints, before: Survey) -> tuple[_Trial, Ints, int]:
        """The best plan of all rounds, the steps that it was made on, and the number of rounds."""
        spec = first.case.study.time_series
        assert spec is not None
        trials, last, violated = [(first, stand_in)], first, list[int]()
        # Steps that were only screened say nothing of what other devices would save.
        while len(trials) < spec.max_rounds and not self.runner.must_stop and not last.after.only_screened:
            added = [step for step in worst_first(last.after) if stand_in[step] != step][
                :_STEPS_ADDED_PER_ROUND
            ]
            gains = self._misjudged_gains(last, before)
            if not added and gains is None:
                break
            violated += added
            if gains is not None:
                settings = np.array([summary.settings for summary in last.after.summaries])
                stand_in = self.steps.cluster(spec.scenarios * (len(trials) + 1), gains, settings)
            stand_in = stand_in.copy()
            stand_in[violated] = violated
            trial = self.attempt(first.case, stand_in, last, before)
            if trial is None:
                break
            trials.append((trial, stand_in))
            if trial.after is last.after:
                break
            last = trial
        # Of equally good plans, the later has the better steps.
        return *min(reversed(trials), key=lambda pair: pair[0].rank(before)), len(trials)

    def _misjudged_gains(self, trial: _Trial, before: Survey) -> Floats | None:
        """What devices gain at each step, if the steps that were planned on give a wrong idea of it."""
        outcome, sites = trial.findings.outcome, trial.case.problem.sites
        if not trial.sizes:
            # With nothing built, the sign is a site that would pay over the whole series.
            may_build = self.rules.max_devices != 0 and self.rules.budget > 0
            is_overlooked = (before.site_values > sites.price) & ~(outcome.baseline.site_values > sites.price)
            promise = np.array([summary.promise for summary in before.summaries])
            return promise if may_build and is_overlooked.any() else None
        weights, saved = savings(before, trial.after)
        estimate, actual = (
            outcome.baseline.operating_cost - outcome.design.operating_cost,
            float(weights @ saved),
        )
        slack = max(_SAVING_TOLERANCE * abs(actual), _ACCURACY * abs(outcome.baseline.operating_cost))
        return saved if abs(estimate - actual) > slack and trial.case.problem.hours > 0 else None

    def without_losers(
        self, trial: _Trial, stand_in: Ints, before: Survey
    ) -> tuple[_Trial, dict[int, Worth]]:
        """The plan less the devices that lose money over the series and that no limit needs; their worth."""
        case, sizes = trial.case, trial.sizes
        if not sizes or len(sizes) > MOST_JUSTIFIED or before.only_screened or trial.after.only_screened:
            return trial, {}
        absences = absences_of(case, trial.findings, self.runner)
        trial = replace(trial, findings=replace(trial.findings, absences=absences))

        def operate(sizes: Sizes, steps: list[int]) -> list[Summary]:
            return self.survey(case, trial.findings, [sizes], "Valuing each device", steps)[0].summaries

        valuation = Valuation(case.problem, sizes, before, trial.after, operate)
        needed = [site for site, absence in absences.items() if absence.failures]
        try:
            worths = valuation.paying(sizes, needed)
            if len(worths) == len(sizes):
                return trial, worths
            kept = _only(case.problem.sites, {site: sizes[site] for site in worths})
            fewer = self.attempt(
                replace(case, problem=replace(case.problem, sites=kept)), stand_in, trial, before
            )
            if fewer is None or fewer.rank(before) > trial.rank(before):
                return trial, valuation.worths(sizes, needed)
        except Stopped:
            return trial, {}
        dropped = [case.problem.sites.location[site] for site in sizes if site not in worths]
        case.notes.extend(about(dropped, "device", "left out, for not paying over the whole series"))
        return fewer, dict(enumerate(worths.values())) if len(fewer.sizes) == len(worths) else {}


def _only(sites: Sites, sizes: Sizes) -> Sites:
    """These sites alone, each for a device of just that size."""
    columns = {field.name: getattr(sites, field.name)[..., list(sizes)] for field in fields(Sites)}
    return Sites(**columns | dict.fromkeys(("min_size", "max_size"), np.array(list(sizes.values()))))
