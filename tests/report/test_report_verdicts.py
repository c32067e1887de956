"""What the first screen and the notebook summary say of good, partial and failed results."""

import re
import subprocess
import sys

import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.records.plan import CurvePoint, OutageResult, SeriesCheck, SiteLeftOut
from powsybl_facts.adapters.report.headline import cured_violations
from powsybl_facts.adapters.report.page import plan_report, summary_html


def plan_case30(**study):
    return facts.plan(facts.example_path("case30.m"), facts.Study(**study), jobs=1).record


def test_the_first_screen_has_the_verdict_the_devices_and_the_money(show, case30):
    record = facts.plan(case30, facts.example_path("seasons.toml"), jobs=1).record
    page = show(plan_report(record, case30))
    text, (device,) = page.inner_text("#summary"), record.devices
    assert page.inner_text(".verdict.good strong") == "Confirmed, locally optimal"
    assert page.locator("#summary .value").all_inner_texts() == [
        f"{record.cost.investment:,.0f}",
        f"{record.saving.total:,.0f}",
        f"{record.saving.payback_years:.2f}\xa0years",
        "0\xa0MWh",
        "Confirmed",
    ]
    assert f"{device.capacity:.4g}" in text and device.location in text
    assert "at placeholder prices" in text and "not like for like" not in text
    assert page.locator("#summary").bounding_box()["height"] < 750
    whole = page.text_content("main")
    assert all(assumption in whole for assumption in record.assumptions)
    assert not re.search(r"(?<!locally )optimal|[$€£]", text + whole)


def test_a_failed_run_shows_no_devices_and_no_saving(show, record, case30):
    failed = plan_case30(scenario=[{"name": "tenfold", "load_scale": 10}])
    assert failed.status == "not_converged"
    page = show(plan_report(failed, case30))
    assert "tenfold" in page.inner_text("#summary table")

    # One that OpenLoadFlow refuses still has its devices in the record.
    record.status, record.verification.reproduced = "not_converged", False
    record.verification.faults = ["the slack moved"]
    page = show(plan_report(record, case30))
    page.emulate_media(media="print")
    assert page.inner_text(".verdict.bad strong") == "FAILED: NO PLAN"
    assert "the slack moved" in page.inner_text("#cross-check")
    for text in (page.inner_text("body"), summary_html(record)):
        for hidden in (record.devices[0].location, f"{record.saving.total:,.0f}", "Payback"):
            assert hidden not in text


def test_remaining_violations_come_first_with_their_causes(show, case30):
    record = plan_case30(
        svc={"candidates": []}, series={"max_compensation": 0.05}, scenario=[{"load_scale": 1.2}]
    )
    assert record.status == "limits_violated"
    page = show(plan_report(record, case30))
    assert page.inner_text(".verdict.bad strong") == "LIMITS VIOLATED"
    assert "Confirmed" not in page.inner_text("#summary")
    first = page.locator("section").first.inner_text()
    assert all(v.element in first and v.cause in first for v in record.violations)
    assert (
        record.violations[0].element in page.locator(".map").last.locator("g.violated").first.text_content()
    )


def test_an_unfinished_optimisation_is_set_apart(show, record, case30):
    record.status = "feasible"
    page = show(plan_report(record, case30))
    assert page.inner_text(".verdict.partial strong") == "Confirmed, not fully optimised"


def test_where_the_baseline_breaks_limits_the_cost_of_the_cure_leads_and_no_saving_is_shown(show, case30):
    record = plan_case30(horizon_years=0, scenario=[{"load_scale": 1.05}])
    text = show(plan_report(record, case30)).inner_text("#summary")
    price = f"{record.cost.investment:,.0f}"
    assert "Cost of the cure" in text and price in text
    assert "Net saving" not in text and "Payback" not in text
    assert "on LINE-6-8" in text


def test_the_first_screen_says_what_share_of_the_saving_is_lost_load(show, case30):
    record = facts.plan(case30, facts.example_path("seasons.toml"), jobs=1).record
    share = record.benefits.baseline.lost_load_mwh * 10_000 / (8_760 * record.saving.operating_per_hour)
    assert f"{100 * share:.1f}\xa0%" in show(plan_report(record, case30)).inner_text(".decision .warnings")


def test_what_is_wrong_today_counts_the_outages_that_the_plan_cures(show, case30):
    keys = {"security": {"contingencies": ["LINE-8-28"]}, "controls": {"shunts": ["SHUNT-5"]}}
    record = plan_case30(max_devices=1, scenario=[{"load_scale": 0.9}], **keys)
    assert record.baseline.violations and not record.today.violations
    assert record.baseline.violations[0].element in show(plan_report(record, case30)).inner_text("#today")


def test_outages_that_cut_something_off_have_a_table_of_their_own(show, case30):
    record = plan_case30(security={"contingencies": ["LINE-8-28", "LINE-25-26", "LINE-1-2"]})
    page = show(plan_report(record, case30))
    islanding, withstood = page.locator("#outages .table").all_inner_texts()
    assert "LINE-25-26" in islanding and "LINE-25-26" not in withstood
    assert "LINE-8-28" in withstood and "LINE-1-2" in withstood
    before, after = (panel.locator("text").all_text_contents() for panel in page.locator(".map").all())
    assert any(label.endswith(" N-1") for label in before)
    assert any(label.endswith(" N") for label in after) and not any("N-1" in label for label in after)


def test_a_violation_in_an_incurable_outage_is_not_called_cured(record):
    cured = list(record.baseline.violations)
    record.baseline.violations.append(cured[0].model_copy(update={"scenario": "peak / L"}))
    record.outages = [
        OutageResult(name="peak / L", scenario="peak", contingency="L", elements=["L"], outcome="incurable")
    ]
    assert cured_violations(record) == cured


def test_estimates_sites_left_out_and_the_time_series_are_shown(show, record, case30):
    record.baseline.meets_limits = True
    record.selection.unlimited = CurvePoint(devices=7, saving=7e5, meets_limits=True, is_estimate=True)
    record.selection.left_out = [
        SiteLeftOut(kind="svc", location="BUS-21", capacity=1, unit="Mvar", added_saving=4321)
    ]
    record.series_check = SeriesCheck(
        steps=8760,
        rounds=2,
        violated_before=91,
        violated_after=0,
        failed=0,
        estimated_saving_per_hour=9.5,
        saving_per_hour=8.25,
    )
    page = show(plan_report(record, case30))
    for expected in ("Unlimited: 7 devices, estimate", "BUS-21", "4,321"):
        assert expected in page.inner_text("#selection")
    assert "8,760 steps" in page.inner_text("#summary")
    assert page.locator("#time-series .value").all_inner_texts() == ["0", "0", "8.25", "9.50"]


@pytest.mark.parametrize("result", ["seasons", "assessment"])
def test_the_notebook_summary_is_a_bare_fragment(show, request, result):
    result = request.getfixturevalue(result)
    page = show(
        f'<meta charset="utf-8"><link rel="icon" href="data:,">{result._repr_html_()}<p id="next">next</p>'
    )
    assert page.locator("script, style").count() == 0
    assert page.locator("body > *").count() == 2
    text = page.inner_text("body > div")
    assert result.message in text and "BUS-8" in text


def test_importing_the_page_loads_no_template_engine():
    code = "import sys, powsybl_facts.adapters.report.page; print('jinja2' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
