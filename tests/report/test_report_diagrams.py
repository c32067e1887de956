"""What the diagrams mark, on small, large and node-breaker networks."""

from itertools import combinations

import pypowsybl.network as pn
import pytest
from pypowsybl import PyPowsyblError

from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.iidm.atlas import Atlas
from powsybl_facts.adapters.iidm.tables import Tables
from powsybl_facts.adapters.iidm.topology import Topology
from powsybl_facts.adapters.report.drawing import draw
from powsybl_facts.adapters.report.page import plan_report
from powsybl_facts.adapters.study.network import NetworkOptions
from tests.cases import case_path


def test_the_panels_show_the_plans_figures_and_no_stored_flow(show, record, case30):
    original = case30.save_to_string()
    before, after = show(plan_report(record, case30)).locator(".map").all()
    assert case30.save_to_string() == original
    worst = max(branch.before_percent for branch in record.branches)
    assert before.locator("g.violated > title").all_text_contents() == [f"LINE-6-8: {worst:.1f}\xa0%"]
    assert after.locator(".violated").count() == 0
    assert (before.locator(".symbol").count(), after.locator(".symbol").count()) == (0, 1)
    marked = [b for b in record.branches if max(b.before_percent, b.after_percent) >= 99.5]
    assert sorted(before.locator("text:not(.name)").all_text_contents()) == sorted(
        f"{b.before_percent:.1f}\xa0%" for b in marked
    )

    def centre(shape):
        box = shape.bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    bus = after.locator(".grid-shapes > g", has_text="BUS-8:")
    assert centre(after.locator(".symbol")) == pytest.approx(centre(bus), abs=3)


def test_labels_do_not_overlap(show, record, case30):
    texts = show(plan_report(record, case30)).locator(".map").last.locator("text:visible")
    boxes = texts.evaluate_all("texts => texts.map(text => text.getBoundingClientRect().toJSON())")
    assert len(boxes) > 25
    for a, b in combinations(boxes, 2):
        across = min(a["right"], b["right"]) - max(a["left"], b["left"])
        down = min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])
        assert min(across, down) < 4  # The boxes include the white outline and the leading.


def test_a_large_grid_gets_a_bounded_number_of_neighbourhoods(show, record):
    network = load_network(case_path("case300"), NetworkOptions())
    buses = network.get_bus_breaker_view_buses().index[:30]
    record.devices = [
        record.devices[0].model_copy(update={"id": f"SVC-{bus}", "location": bus, "investment": float(price)})
        for price, bus in enumerate(buses)
    ]
    line = network.get_lines().index[-1]
    record.violations = [record.baseline.violations[0].model_copy(update={"element": line})]
    record.baseline.violations, record.branches, record.buses = [], [], []
    page = show(plan_report(record, network))
    titles = page.locator("#area option").all_text_contents()
    assert titles[0] == f"Still violated: {line}"
    assert [title.split(",")[0] for title in titles[1:]] == [f"SVC at {bus}" for bus in buses[:-11:-1]]
    assert "10 dearest of 30 devices" in page.inner_text("#network")
    page.select_option("#area", index=3)
    assert page.locator(".view:visible h3").all_text_contents() == [titles[3]]
    page.emulate_media(media="print")
    assert page.locator(".view:visible").count() == len(titles)


def test_a_diagram_that_fails_costs_only_itself(show, record, case30, monkeypatch):
    def refuse(*arguments, **options):
        raise PyPowsyblError("no layout")

    monkeypatch.setattr(pn.Network, "get_network_area_diagram", refuse)
    page = show(plan_report(record, case30))
    assert "could not be drawn" in page.inner_text("#network") and "no layout" in page.inner_text("#network")
    assert page.locator(".chart").count() > 3


@pytest.mark.parametrize(
    "create",
    [
        pn.create_four_substations_node_breaker_network,
        pn.create_micro_grid_be_network,
        pn.create_eurostag_tutorial_example1_with_tie_lines_and_areas,
    ],
)
def test_everything_that_a_plan_can_name_has_its_place(create):
    network = create()
    atlas, topology = Atlas(network), Topology(Tables(network))
    for point, level in topology.points["level"].items():
        assert atlas.levels(point) == [level]
    for branch, ends in topology.ends.groupby("id"):
        assert atlas.levels(branch) == ends["level"].tolist()
    drawing = draw(network, list(atlas.level_labels))
    assert set(drawing.levels) == set(topology.levels.index)
    assert set(topology.ends["id"]) <= {element for element, _ in drawing.shapes}
