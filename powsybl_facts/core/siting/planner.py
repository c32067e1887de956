"""One planning run on given scenarios: what can be cured, what to build, and what remains."""

from __future__ import annotations

from dataclasses import dataclass, replace

from powsybl_facts.core.operation.design import Design
from powsybl_facts.core.operation.operating import reoperate, with_scenarios
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.scenarios.scenario import Scenario
from powsybl_facts.core.siting.choice import Choice, Hints, Rules, choose_devices, search_size
from powsybl_facts.core.siting.waivers import is_hopeless, loosened, waive_incurable, waived
from powsybl_facts.core.sizing.cure import sparsest_cure
from powsybl_facts.core.sizing.representatives import represent

_MAX_ROUNDS = 3
# The share of the total cost below which a saving is within the optimiser's accuracy.
_ACCURACY = 1e-7


@dataclass(frozen=True)
class Outcome:
    """A plan and its baseline, both with the same limits waived, so that their costs compare.

    Attributes:
        incurable: The scenarios with relief only on the limits that no device can cure.
        cure: If the rules forbid curing the rest, few devices that would.
        rounding_loss: What whole steps add to the plan's total cost.
    """

    choice: Choice
    baseline: Design
    incurable: tuple[Scenario, ...]
    cure: Design | None = None
    rounding_loss: float = 0.0

    @property
    def design(self) -> Design:
        """The plan."""
        return self.choice.design

    def with_design(self, design: Design) -> Outcome:
        """The same with another plan."""
        return replace(self, choice=replace(self.choice, design=design))


def plan_devices(
    problem: Problem,
    baseline: Design,
    rules: Rules,
    runner: Runner,
    hints: Hints | None = None,
    rounds: int = _MAX_ROUNDS,
) -> Outcome:
    """Plan from a device-free baseline. Violations that remain are waived, and the choice is made again.

    Args:
        rounds: With 1, nothing is waived: the caller sees to that.
    """
    hints, unbalanced = hints or Hints(), list[int]()
    if rounds > 1 and (hints.unlimited is None or not hints.unlimited.is_feasible):
        baseline, unbalanced = waive_incurable(problem, baseline, runner)
    incurable, cure = baseline.scenarios, None
    # The log is of the run that made the plan; earlier ones had other scenarios, so other costs.
    runner.log[:] = [("Baseline", baseline.total_cost(problem), baseline.violation)]
    if unbalanced or runner.must_stop:
        return Outcome(Choice(replace(baseline, converged=False), "baseline only"), baseline, incurable)
    for rounds_left in reversed(range(rounds)):
        choice, compared = _choose(problem, baseline, rules, hints, runner)
        design = choice.design
        changed = {
            index: waived(problem, scenario, left.points, (before if before.is_balanced else left).points)
            for index, (scenario, left, before) in enumerate(
                zip(design.scenarios, design.operations, compared.operations, strict=True)
            )
            if left.is_balanced and not left.is_feasible
        }
        if not changed or runner.must_stop or not rounds_left:
            break
        if cure is None:
            few = represent(problem, baseline, 2 * search_size(problem, baseline, rules))
            cure = sparsest_cure(problem, few.design, runner)
        baseline = with_scenarios(problem, baseline, changed, runner)
        hints = replace(hints, sites=tuple(design.built))
    return Outcome(choice, compared, incurable, cure)


def _choose(
    problem: Problem, baseline: Design, rules: Rules, hints: Hints, runner: Runner
) -> tuple[Choice, Design]:
    """Choose devices as if waived limits did not bind, then operate with them as close to those as before.

    Returns:
        The choice, which is to build nothing unless devices beat that, and the baseline to compare it with.
    """
    finishing, loose = runner.unstoppable(), loosened(problem, baseline, runner)
    choice = choose_devices(problem, loose, rules, hints, runner)
    design = _operated(problem, choice.design, finishing)
    tight = {i: s for i, s in enumerate(baseline.scenarios) if s is not loose.scenarios[i]}
    tightened = with_scenarios(problem, design, tight, finishing)
    # Where curing another limit takes the looser waiver, both sides of the comparison keep it.
    kept = [i for i in tight if tightened.operations[i].violation > design.operations[i].violation]
    kept = [i for i in kept if not is_hopeless(problem, tight[i])]
    design, compared = tightened.taking(design, kept), baseline.taking(loose, kept)
    least = max(rules.least_saving, _ACCURACY * abs(compared.total_cost(problem)))
    if not design.built or design.merit(problem) > compared.merit(problem) - least:
        design, compared = replace(baseline, converged=baseline.converged and design.converged), baseline
    return replace(choice, design=design), compared


def _operated(problem: Problem, design: Design, runner: Runner) -> Design:
    """The cheapest operation with exactly the devices chosen, where sizing has not already found it."""
    is_priced = problem.hours > 0 and all(scenario.weight > 0 for scenario in design.scenarios)
    has_dust = any((operation.usage > design.sizes + 1e-12).any() for operation in design.operations)
    if not design.built or (is_priced and not has_dust):
        return design
    operated = reoperate(problem, design, design.sizes, runner, "Operating")
    return replace(operated, converged=design.converged and operated.converged)
