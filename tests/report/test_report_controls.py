"""Sorting, filtering, pan, zoom and printing."""

import pytest

from powsybl_facts.adapters.records.plan import BranchProfile
from powsybl_facts.adapters.report.page import plan_report


@pytest.fixture
def page(show, record, case30):
    return show(plan_report(record, case30))


def branch_table(page):
    return page.locator(".table", has_text="Highest loading by branch")


def column(table, place):
    return table.locator(f"tbody tr:visible td:nth-child({place})").all_inner_texts()


def view_boxes(page):
    return [
        [float(x) for x in panel.get_attribute("viewBox").split()] for panel in page.locator(".map").all()
    ]


def test_a_long_table_expands_and_filters(page, record):
    table = branch_table(page)
    assert f"Showing 12 of {len(record.branches)} rows" in table.inner_text()
    table.get_by_role("button", name="Show all").click()
    assert len(column(table, 1)) == len(record.branches)
    table.get_by_role("button", name="Show fewer").click()
    table.get_by_role("searchbox").fill("line-10-")
    assert sorted(column(table, 1)) == sorted(b.element for b in record.branches if "LINE-10-" in b.element)


def test_columns_sort_by_value_over_hidden_rows_too(page, record):
    table = branch_table(page)
    changes = sorted(round(b.after_percent - b.before_percent, 1) for b in record.branches)
    for expected in (changes, changes[::-1]):
        table.get_by_text("Change (points)").click()
        assert [float(text.replace("\N{MINUS SIGN}", "-")) for text in column(table, 4)] == expected[:12]
    table.get_by_text("Branch", exact=True).press("Enter")
    assert column(table, 1)[:3] == ["LINE-1-2", "LINE-1-3", "LINE-2-4"]


def test_a_cut_table_says_so(show, record, case30):
    record.branches += [
        BranchProfile(element=f"L{n}", before_percent=1, after_percent=1) for n in range(2000)
    ]
    table = branch_table(show(plan_report(record, case30)))
    assert f"first 1,000 of {len(record.branches):,} rows; plan.json" in table.inner_text()


def test_both_panels_zoom_and_pan_together(page):
    whole = view_boxes(page)
    page.get_by_label("Zoom in").click()
    zoomed = view_boxes(page)
    assert zoomed[0] == zoomed[1] and zoomed[0][2] < whole[0][2]

    page.locator(".map").first.hover()
    box = page.locator(".map").first.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2 + 40, box["y"] + box["height"] / 2)
    page.mouse.up()
    panned = view_boxes(page)
    assert panned[0] == panned[1] and panned[0][0] < zoomed[0][0] and panned[0][2] == zoomed[0][2]

    page.locator(".map").last.dispatch_event("wheel", {"deltaY": -100})
    assert view_boxes(page) == panned
    page.locator(".map").last.evaluate(
        "map => map.dispatchEvent(new WheelEvent('wheel', {deltaY: -100, ctrlKey: true}))"
    )
    assert view_boxes(page)[0][2] < panned[0][2]
    page.get_by_role("button", name="Reset").click()
    assert view_boxes(page) == whole


def test_the_contents_lead_to_their_sections(page):
    page.locator("nav").get_by_text("Cross-check").click()
    assert 0 <= page.locator("#cross-check").bounding_box()["y"] < 400


def test_the_contents_fit_a_small_laptop(page):
    assert page.locator("nav").evaluate("nav => nav.scrollWidth <= nav.clientWidth")


def test_print_has_no_controls_and_more_rows(page):
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert page.locator("button:visible, input:visible, nav:visible").count() == 0
    assert len(column(branch_table(page), 1)) == 20 and "Showing 20 of" in branch_table(page).inner_text()
    assert page.pdf(format="A4").startswith(b"%PDF")
    assert len(column(branch_table(page), 1)) == 12
