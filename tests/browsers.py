"""Real Chromium, which can reach nothing but loopback."""

import os
import shutil
from contextlib import contextmanager

import pytest

from epi import web

# A page under this name is not a secure context, like one on an intranet's plain HTTP.
INTRANET = "intranet.test"
OPTIONS = [
    "--no-proxy-server",
    f"--host-resolver-rules=MAP {INTRANET} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

MAY_SKIP = not os.environ.get("EPI_REQUIRE_BROWSER")
needs_web_kernel = pytest.mark.skipif(MAY_SKIP and not web.kernel(), reason=web.NOT_BUILT)


@contextmanager
def chromium():
    """A profile of its own. No page in it may throw, or break its content security policy."""
    if not (program := shutil.which("chromium")) and MAY_SKIP:
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=OPTIONS)
        profile, faults = browser.new_context(ignore_https_errors=True), []
        profile.set_default_timeout(60_000)
        profile.on("weberror", lambda fault: faults.append(str(fault.error)))
        profile.on(
            "console",
            lambda line: "Content Security Policy" in line.text and faults.append(line.text),
        )
        try:
            yield profile
        finally:
            browser.close()
        assert not faults
