"""Plan on a time series: reduce it, plan, assess every step, and repeat."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, fields, replace

import numpy as np

from powsybl_facts.adapters.case.opening import Case
from powsybl_facts.adapters.case.steps import Steps
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.plan.scenarios import plan_for, record_of
from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile
from powsybl_facts.adapters.results.assessment import build_assessment
from powsybl_facts.adapters.results.building import Findings
from powsybl_facts.adapters.results.series import state_whole_series
from powsybl_facts.adapters.results.stopped_series import state_part_of_series
from powsybl_facts.core.grid.elements import Floats
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.sites import Sites
from powsybl_facts.core.siting.choice import Rules
from powsybl_facts.core.siting.justification import MOST_JUSTIFIED
from powsybl_facts.core.year.matching import matched_steps
from powsybl_facts.core.year.pilot import SHORTEST_SERIES, Pilot
from powsybl_facts.core.year.summary import Summary, Survey, savings, worst_first
from powsybl_facts.core.year.survey import survey_scenarios
from powsybl_facts.core.year.worth import Sizes, Stopped, Valuation, Worth

_STEPS_ADDED_PER_ROUND = 4
# The steps are refined if their saving is further than this from the whole series'.
_SAVING_TOLERANCE = 0.02
# On a sample they must agree better, as its own error adds to theirs.
_SAMPLE_TOLERANCE = 0.005
# A round's search starts from this share of the last one's devices, the dearest.
_KEPT_SHARE = 0.6
# The share of the operating cost within which a saving is the optimiser's slack.
_ACCURACY = 1e-5
# With time left for fewer passes over the series than this, the first plan is assessed at once.
_SURVEYS_IN_HAND = 4
_STARTS = 12
_ASSESSING = "Assessing every step"


@dataclass(frozen=True)
class _Trial:
    """A plan made on some steps, and all steps operated with it.

    Attributes:
        case: Has the sites that it could use.
        weights: By step, the share of the time that it stood for.
        after: Empty until the steps are operated.
        violated: The steps that stand for themselves because an earlier plan violated a limit in them.
        rounds: How many plans were made, this one's rivals included.
    """

    case: Case
    findings: Findings
    weights: Floats
    after: Survey = field(default_factory=lambda: Survey(np.zeros(0)))
    violated: tuple[int, ...] = ()
    rounds: int = 1

    @property
    def sizes(self) -> Sizes:
        return self.findings.outcome.design.sizes_by_site(self.case.problem)

    def rank(self, before: Survey) -> tuple[bool, int, float]:
        """Lower is better: first by the limits, then by the cost of the whole series."""
        problem, design = self.case.problem, self.findings.outcome.design
        weights, saved = savings(before, self.after)
        cost = problem.sites.investment(design.sizes) - problem.hours * float(weights @ saved)
        violated = 0 if problem.overload_price else sum(not step.holds for step in self.after.summaries)
        return not design.is_feasible, violated, cost


def plan_for_series(
    case: Case, rules: Rules, runner: Runner
) -> tuple[Findings, PlanFile, AssessmentFile | None]:
    """Plan on a few steps and operate the plan on all; where they mislead, choose better and plan again."""
    spec, steps = case.study.time_series, Steps.of_study(case)
    assert spec is not None
    weights, is_long = steps.cluster(spec.scenarios), len(steps) >= SHORTEST_SERIES and spec.max_rounds > 1
    findings = plan_for(case, steps.reduced(weights), replace(rules, is_rough=is_long), runner)
    design = findings.outcome.design
    if np.count_nonzero(weights) == len(steps) or not all(o.is_balanced for o in design.operations):
        return findings, record_of(case, findings), None

    steps.keep_running({scenario.name: scenario.is_running for scenario in design.scenarios})
    first, year = _Trial(case, findings, weights), _Year(steps, replace(rules, is_rough=True), runner)
    before, best = year.assessed(first, spec.max_rounds, is_long)
    if len(best.after.summaries) < len(steps):
        record = record_of(case, best.findings)
        return (
            best.findings,
            record,
            state_part_of_series(case, record, list(best.sizes), (before, best.after)),
        )
    best, worths = year.without_losers(year.refined(best, before, spec.max_rounds), before)

    case, findings, sites = best.case, best.findings, list(best.sizes)
    case.notes.append(
        f"The devices were chosen on {np.count_nonzero(best.weights)} steps that stand for all "
        f"{len(steps):,}; the cost and the saving are those of all."
    )
    record = record_of(case, findings)
    series = build_assessment(case, record.devices, sites, before, best.after)
    worth = [worths.get(site) for site in sites]
    state_whole_series(record, series, worst_first(best.after), best.rounds, worth)
    return findings, record, series


@dataclass(frozen=True)
class _Year:
    """Planning and assessing on one series.

    Attributes:
        pilot: Only its steps are operated with a plan, and the others are guessed.
    """

    steps: Steps
    rules: Rules
    runner: Runner
    pilot: Pilot | None = None

    def survey(
        self,
        trial: _Trial,
        designs: list[Sizes],
        stage: str,
        steps: list[int] | None = None,
        before: Survey | None = None,
    ) -> list[Survey]:
        case, findings, starts = trial.case, trial.findings, before.starts if before else []
        chosen = range(len(self.steps)) if steps is None else steps
        profile = case.study.initial_profile
        known, grids = (
            findings.outcome.design if any(designs) else findings.outcome.baseline,
            case.problem.grids,
        )
        pairs = zip(known.scenarios, known.operations, strict=True)
        near = [o.points[0] for s, o in pairs if o.is_feasible and grids[s.grid] is grids[0]][:_STARTS]
        return survey_scenarios(
            lean(case.problem),
            designs,
            self.steps.scenario,
            chosen,
            profile,
            self.runner,
            stage,
            near,
            starts,
        )

    def operated(self, trial: _Trial, before: Survey, stage: str) -> _Trial | None:
        """The plan with its `after`, or None if that was cut short."""
        if not trial.sizes:
            return replace(trial, after=before)
        chosen = self.pilot.steps if self.pilot else None
        stage = "Trying a sample of the steps" if chosen else stage
        (after,) = self.survey(trial, [trial.sizes], stage, chosen, before)
        if len(after.summaries) < len(chosen or self.steps):
            return None
        return replace(trial, after=self.pilot.completed(after) if self.pilot else after)

    def assessed(self, first: _Trial, most_rounds: int, is_long: bool) -> tuple[Survey, _Trial]:
        """All steps with no device, and with a plan: on a long series, the best that its samples lead to.

        If the run must stop, the surveys have only the first steps.
        """
        began = time.monotonic()
        designs, stage = ([{}], "Operating every step") if is_long else ([{}, first.sizes], _ASSESSING)
        surveys = self.survey(first, designs, stage)
        before, now = surveys[0], time.monotonic()
        if len(before.summaries) < len(self.steps):
            return before, first if is_long and first.sizes else replace(first, after=surveys[-1])
        self.steps.keep_running({summary.name: summary.is_running for summary in before.summaries})
        if not is_long:
            return before, replace(first, after=surveys[1])
        if self.runner.deadline - now > _SURVEYS_IN_HAND * (now - began):
            piloted = replace(self, pilot=Pilot(before))
            guessed = piloted.operated(first, before, _ASSESSING)
            if guessed:
                # A round is kept for the violations that the sample does not show.
                first = piloted.refined(guessed, before, most_rounds - bool(worst_first(before)))
        after = self.survey(first, [first.sizes], _ASSESSING, None, before)[0] if first.sizes else before
        return before, replace(first, after=after)

    def attempt(self, case: Case, weights: Floats, last: _Trial, before: Survey) -> _Trial | None:
        """Plan again, and assess that plan. None if either was cut short."""
        kept = list(last.sizes)[: math.ceil(_KEPT_SHARE * len(last.sizes))]
        first = kept if case is last.case else range(len(case.problem.sites))
        findings = plan_for(case, self.steps.reduced(weights), self.rules, self.runner, first)
        trial = replace(last, case=case, findings=findings, weights=weights)
        if self.runner.must_stop or not all(o.is_balanced for o in findings.outcome.design.operations):
            return None
        sizes, was = trial.sizes, last.sizes
        is_alike = case is last.case and list(sizes) == list(was)
        if is_alike and np.allclose([*sizes.values()], [*was.values()], 1e-9, 0):
            return trial
        return self.operated(trial, before, f"{_ASSESSING} again")

    def refined(self, first: _Trial, before: Survey, most_rounds: int) -> _Trial:
        """The best of this plan and those of further rounds."""
        spec = first.case.study.time_series
        assert spec is not None
        trials, last = [first], first
        # A step that holds with no device holds with any. Of those only the peak stays, to be verified.
        planned = np.flatnonzero(first.weights).tolist()
        extreme = [*self.steps.peaks(), *(step for step in planned if not before.summaries[step].holds)]
        while last.rounds < most_rounds and not self.runner.must_stop:
            added = [step for step in worst_first(last.after) if not last.weights[step]]
            if not added and not self._is_misled(last, before):
                break
            violated = [*last.violated, *added[:_STEPS_ADDED_PER_ROUND]]
            weights = matched_steps(
                before,
                [trial.after for trial in trials if trial.sizes],
                first.case.problem.hours,
                spec.scenarios * 5 // 3 + len({*extreme, *violated}),
                [*extreme, *violated],
                self.pilot.steps if self.pilot else range(len(self.steps)),
            )
            trial = self.attempt(first.case, weights, last, before)
            if trial is None:
                break
            trials.append(replace(trial, violated=tuple(violated), rounds=last.rounds + 1))
            if trial.after is last.after:
                break
            last = trials[-1]
        # Of equally good plans, the later has the better steps.
        best = min(reversed(trials), key=lambda trial: trial.rank(before))
        return replace(best, rounds=trials[-1].rounds)

    def _is_misled(self, trial: _Trial, before: Survey) -> bool:
        """Whether the steps that were planned on give a wrong idea of what devices gain."""
        outcome, sites = trial.findings.outcome, trial.case.problem.sites
        if not trial.sizes:
            # With nothing built, the sign is a site that would pay over the whole series.
            may_build = self.rules.max_devices != 0 and bool(np.ravel(self.rules.budget)[0] > 0)
            is_overlooked = (before.site_values > sites.price) & ~(outcome.baseline.site_values > sites.price)
            return may_build and bool(is_overlooked.any())
        weights, saved = savings(before, trial.after)
        estimate, actual = (
            outcome.baseline.operating_cost - outcome.design.operating_cost,
            float(weights @ saved),
        )
        slack = max(
            (_SAMPLE_TOLERANCE if self.pilot else _SAVING_TOLERANCE) * abs(actual),
            _ACCURACY * abs(outcome.baseline.operating_cost),
        )
        return abs(estimate - actual) > slack and trial.case.problem.hours > 0

    def without_losers(self, trial: _Trial, before: Survey) -> tuple[_Trial, dict[int, Worth]]:
        """The plan less the devices that lose money over the series and that no limit needs; their worth."""
        case, sizes = trial.case, trial.sizes
        if not sizes or len(sizes) > MOST_JUSTIFIED:
            return trial, {}
        outcome = trial.findings.outcome

        def operate(sizes: Sizes, steps: list[int]) -> list[Summary]:
            return self.survey(trial, [sizes], "Valuing each device", steps, before)[0].summaries

        valuation = Valuation(case.problem, sizes, before, trial.after, operate)
        needed = [
            site for site, absence in outcome.absences.items() if absence.violation > outcome.design.violation
        ]
        # With stages, a purchase may be what later ones and their budgets rest on.
        needed += [*sizes] if case.problem.sites.links else np.flatnonzero(case.problem.sites.given).tolist()
        try:
            worths = valuation.paying(sizes, needed)
            if len(worths) == len(sizes):
                return trial, worths
            kept = _only(case.problem.sites, {site: sizes[site] for site in worths})
            fewer = self.attempt(
                replace(case, problem=replace(case.problem, sites=kept)), trial.weights, trial, before
            )
            if fewer is None or fewer.rank(before) > trial.rank(before):
                return trial, valuation.worths(sizes, needed)
        except Stopped:
            return trial, {}
        dropped = [case.problem.sites.location[site] for site in sizes if site not in worths]
        case.notes.extend(about(dropped, "device", "left out, for not paying over the whole series"))
        return fewer, dict(enumerate(worths.values())) if len(fewer.sizes) == len(worths) else {}


def lean(problem: Problem) -> Problem:
    """In a series, only the outages that fail with no action are reoptimised."""
    return replace(problem, guard=problem.guard and replace(problem.guard, is_lean=True))


def _only(sites: Sites, sizes: Sizes) -> Sites:
    """These sites alone, each for a device of just that size."""
    columns = {field.name: getattr(sites, field.name)[..., list(sizes)] for field in fields(Sites)}
    return Sites(**columns | dict.fromkeys(("min_size", "max_size"), np.array(list(sizes.values()))))
