"""The report of an assessment."""

import pytest

from powsybl_facts.adapters.report.assessment_parts import duration_curve
from powsybl_facts.adapters.report.page import assessment_report


def test_hours_in_violation_and_the_worst_steps(show, assessment, case30):
    page = show(assessment_report(assessment.record, case30))
    assert page.inner_text(".verdict.bad strong") == "LIMITS VIOLATED"
    assert page.locator("#summary .figures dd").all_inner_texts()[:2] == [
        "2,190.0",
        "4,380.0 without the plan",
    ]
    worst, cured = page.locator("#steps tbody tr").all_inner_texts()
    assert worst.startswith("x1.2") and "Limits hold" not in worst
    assert cured.startswith("x1.08") and cured.endswith("Limits hold")
    assert page.locator("#duration .chart").count() == 4 and page.locator("#devices .chart").count() == 1


@pytest.mark.parametrize("failed", [1, 4])
def test_failed_steps_and_an_incomplete_run_are_named(show, assessment, case30, failed):
    record = assessment.record.model_copy(deep=True, update={"status": "incomplete"})
    for step in record.steps[:failed]:
        step.after.solved, step.set_points = False, []
    page = show(assessment_report(record, case30))
    assert page.inner_text(".verdict.bad strong") == "INCOMPLETE"
    rows = page.locator(".table", has_text="Failed steps").locator("tbody tr").all_inner_texts()
    assert len(rows) == failed and all(row.endswith("No operating point") for row in rows)


def test_a_year_of_hours_stays_light(assessment, case30):
    steps = [
        step.model_copy(update={"name": f"{step.name}-{n}"})
        for n in range(2190)
        for step in assessment.record.steps
    ]
    html = assessment_report(assessment.record.model_copy(update={"steps": steps}), case30)
    assert len(html.encode()) < 250_000
    assert "of 4,380 rows; steps.csv" in html


def test_a_duration_curve_follows_the_weights_and_keeps_rare_extremes():
    curve = duration_curve([(10.0, 3.0), (None, 5.0), (99.0, 1e-9), (20.0, 1.0), (-5.0, 0.0)])
    assert (curve[0], curve[-1]) == ((0, 99), (100, -5))
    assert all(value == (20 if share < 25 else 10) for share, value in curve[1:-1])
