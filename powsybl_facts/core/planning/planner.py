"""One planning run on given scenarios: what can be cured, what to build, and what remains."""

from __future__ import annotations

from dataclasses import dataclass, replace

from powsybl_facts.core.planning.choice import Choice, Rules, choose_devices, search_size
from powsybl_facts.core.planning.control import Control
from powsybl_facts.core.planning.design import Design
from powsybl_facts.core.planning.operating import reoperate
from powsybl_facts.core.planning.representatives import represent
from powsybl_facts.core.planning.waivers import cheapest_cure, waive_incurable, waived, with_scenarios
from powsybl_facts.core.problem import Problem
from powsybl_facts.core.scenarios.scenario import Scenario

_MAX_ROUNDS = 3
# The share of the total cost below which a saving is within the optimiser's accuracy.
_ACCURACY = 1e-7


@dataclass(frozen=True)
class Outcome:
    """A plan and its baseline, both with the same limits waived, so that their costs compare.

    Attributes:
        incurable: The scenarios with relief only on the limits that no device can cure.
        cure: If the rules forbid curing the rest, the cheapest devices that would.
    """

    choice: Choice
    baseline: Design
    incurable: tuple[Scenario, ...]
    cure: Design | None = None

    @property
    def design(self) -> Design:
        """The plan."""
        return self.choice.design


def plan_devices(problem: Problem, baseline: Design, rules: Rules, control: Control) -> Outcome:
    """Plan from a device-free baseline. Violations that remain are waived, and the choice is made again."""
    baseline, unbalanced = waive_incurable(problem, baseline, control)
    incurable, cure = baseline.scenarios, None
    if unbalanced or control.must_stop:
        design = replace(baseline, converged=False)
        return Outcome(Choice(design, "stopped at the baseline"), baseline, incurable)
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        choice = _settled(
            problem, baseline, choose_devices(problem, baseline, rules, control), rules, control
        )
        design = choice.design
        if design.is_feasible or control.must_stop or not rounds_left:
            break
        if cure is None:
            few = represent(problem, baseline, 2 * search_size(problem, baseline))
            cure = cheapest_cure(problem, few.design, control)
        changed = {
            index: waived(problem, scenario, left.points, (before if before.is_balanced else left).points)
            for index, (scenario, left, before) in enumerate(
                zip(design.scenarios, design.operations, baseline.operations, strict=True)
            )
            if left.is_balanced and not left.is_feasible
        }
        if not changed:
            break
        baseline = with_scenarios(problem, baseline, changed, control)
    return Outcome(choice, baseline, incurable, cure)


def _settled(problem: Problem, baseline: Design, choice: Choice, rules: Rules, control: Control) -> Choice:
    """Operate with exactly the devices chosen, and keep them only if they beat building nothing."""
    design = choice.design
    is_priced = problem.hours > 0 and all(scenario.weight > 0 for scenario in design.scenarios)
    has_dust = any((operation.usage > design.sizes + 1e-12).any() for operation in design.operations)
    if design.built and (has_dust or not is_priced):
        operated = reoperate(problem, design, design.sizes, control.unstoppable(), "Operating")
        design = replace(operated, converged=design.converged and operated.converged)
    least = max(rules.least_saving, _ACCURACY * abs(baseline.total_cost(problem)))
    if not design.built or design.merit(problem) > baseline.merit(problem) - least:
        design = replace(baseline, converged=baseline.converged and design.converged)
    return replace(choice, design=design)
