"""Make docs/join.png: the join page at work on a sweep. Run it from the repository."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

import epi

sys.path.insert(0, "benchmarks")
from local_site import running_site


def main() -> None:
    with running_site("--unit-seconds", "2") as site, sync_playwright() as playwright:
        swept = {"sweep": {"disease.transmission": [0.012]}, "runs": 100_000, "seed": 1}
        site.submit("influenza", epi.load("nueva-esparta").set(swept))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 1010}, reduced_motion="reduce")
        page.goto(str(site.invite(trusted=True)))
        page.get_by_role("button", name="Start").click()
        page.locator("#picture path").nth(7).wait_for(state="attached", timeout=120_000)
        page.screenshot(path=Path(__file__).with_name("join.png"))


if __name__ == "__main__":
    main()
