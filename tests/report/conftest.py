"""Results to report on, each made once, and a browser to open their reports in."""

import shutil

import pytest

import powsybl_facts as facts
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.study.network import NetworkOptions

CASE30 = facts.example_path("case30.m")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="session")
def case30():
    return load_network(CASE30, NetworkOptions())


@pytest.fixture(scope="session")
def seasons():
    """With no load shed, so that the baseline has violations to show."""
    study = facts.read_study(facts.example_path("seasons.toml"))
    return facts.plan(CASE30, study.model_copy(update={"value_of_lost_load": None}), jobs=1)


@pytest.fixture
def record(seasons):
    """A copy that a test may change."""
    return seasons.record.model_copy(deep=True)


@pytest.fixture(scope="session")
def assessment(seasons):
    """The last step is beyond the plan's SVC."""
    steps = [{"name": f"x{scale}", "load_scale": scale} for scale in (0.8, 0.9, 1.08, 1.2)]
    return facts.assess(seasons, CASE30, facts.Study(scenario=steps), jobs=1)


@pytest.fixture(scope="session")
def tab():
    """One for all tests, as a new one takes longer than most of them."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no Chromium on PATH to open the report in")
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright drives the browser")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path, args=QUIET)
        yield chromium.new_page(viewport={"width": 1200, "height": 800})
        chromium.close()


@pytest.fixture
def show(tab, tmp_path):
    """Open HTML from a file. Any console message, script error, dialog or other request fails the test."""
    file, complaints = tmp_path / "shown.html", []
    listeners = {
        "console": lambda message: complaints.append(message.text),
        "pageerror": lambda error: complaints.append(str(error)),
        "dialog": lambda dialog: (complaints.append(dialog.message), dialog.dismiss()),
        "request": lambda request: request.url == file.as_uri() or complaints.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_html(html):
        file.write_text(html, encoding="utf-8")
        tab.goto(file.as_uri())
        return tab

    yield open_html
    tab.emulate_media(media="null")
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert complaints == []
