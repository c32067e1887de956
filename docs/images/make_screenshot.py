"""Make report.png: the top of the report for the bundled example. Needs playwright, and Chromium on PATH."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

import powsybl_facts as facts

WIDTH = 1140


def main() -> None:
    """Plan, open the report, and photograph it down to the end of its first screen."""
    chromium = shutil.which("chromium") or sys.exit("no chromium on PATH")
    plan = facts.plan(facts.example_path("case30.m"), facts.example_path("business-case.toml"), jobs=1)
    with TemporaryDirectory() as folder, sync_playwright() as driver:
        plan.save(folder)
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking", "--disable-lcd-text"]
        )
        page = browser.new_page(viewport={"width": WIDTH, "height": 800})
        page.goto((Path(folder) / "report.html").as_uri())
        height = page.locator("#summary").evaluate("section => section.getBoundingClientRect().bottom") + 24
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": height}
        page.screenshot(path=Path(__file__).with_name("report.png"), full_page=True, clip=clip)
        browser.close()


if __name__ == "__main__":
    main()
