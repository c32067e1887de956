"""Users' ids and names stay text, in the page and in the CSV files."""

import csv
from xml.sax.saxutils import escape

import pypowsybl.network as pn
import pytest

import powsybl_facts as facts

MARKUP, BUS, LINE = "<script>alert(1)</script>", "=1+1", '</title><img src=x onerror="alert(2)">'
NAME, SCENARIO = "<b>{{ 7 * 7 }}", "@peak & <i>"


@pytest.fixture(scope="module")
def results(case30, tmp_path_factory):
    """A plan and its assessment, with such text wherever the device and the overload are."""
    xml = case30.save_to_string()
    for old, new in {"BUS-8": BUS, "LINE-6-8": LINE, "BUS-6": MARKUP}.items():
        xml = xml.replace(f'"{old}"', '"' + escape(new, {'"': "&quot;"}) + '"')
    network = pn.load_from_string("renamed.xiidm", xml)
    network.update_lines(id="LINE-25-27", name=NAME)
    study = facts.Study(
        horizon_years=0,
        dispatch="redispatch",
        svc={"candidates": [BUS]},
        series={"candidates": []},
        scenario=[{"name": SCENARIO, "load_scale": 1.08}, {"name": MARKUP}],
    )
    folder = tmp_path_factory.mktemp("text")
    plan = facts.plan(network, study, jobs=1)
    plan.save(folder / "plan")
    facts.assess(plan, network, study, jobs=1).save(folder / "assessment")
    return plan, folder


@pytest.mark.parametrize("kind", ["plan", "assessment"])
def test_in_the_page(show, results, kind):
    page = show((results[1] / kind / "report.html").read_text("utf-8"))
    assert page.locator("script").count() == 1 and page.locator("img, i, td b, svg b").count() == 0
    assert BUS in page.inner_text("#summary table >> nth=-1")
    tables = " ".join(page.locator("td").all_text_contents())
    assert all(text in tables for text in (MARKUP, BUS, LINE, NAME, SCENARIO))
    tips = " ".join(page.locator(".map title").all_text_contents())
    assert all(text in tips for text in (MARKUP, BUS, LINE, NAME))
    assert BUS in page.locator(".map text").all_text_contents()


def test_in_the_notebook(show, results):
    page = show('<meta charset="utf-8"><link rel="icon" href="data:,">' + results[0]._repr_html_())
    assert page.locator("script, img").count() == 0
    assert LINE in page.inner_text("body")


def test_in_the_csv_files(results):
    cells = []
    for path in results[1].glob("*/*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells += [cell for row in csv.reader(file) for cell in row]
    assert {f"'{BUS}", f"'{SCENARIO}", MARKUP} <= set(cells)
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]
