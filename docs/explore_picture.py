"""Makes explore.png beside this script, from the command in explore.md. It needs Chromium."""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

FOLDER = Path(__file__).parent


def main() -> None:
    (command,) = re.findall("^epi explore .*", (FOLDER / "explore.md").read_text(), re.MULTILINE)
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        subprocess.run([sys.executable, "-m", *shlex.split(command)], cwd=scratch, check=True)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        page.goto(Path(scratch, "page.html").as_uri())
        page.wait_for_selector("#save:enabled", timeout=0)
        page.select_option("#view", "I")
        page.get_by_role("switch", name="School closure").uncheck()
        page.wait_for_selector("#save:enabled", timeout=0)
        page.screenshot(path=FOLDER / "explore.png")


if __name__ == "__main__":
    main()
