import html
import shutil
import subprocess

import httpx
import polars as pl
import pytest

from scenarios import small_fit
from sites import sweep, until

PROJECT = "<script>document.title='run'</script>"
VOLUNTEER = "=1+1<img src=x onerror=\"document.title='run'\">"


@pytest.fixture
def busy(site):
    site.start().submit(small_fit({"fit.evaluations": 300}), "fit", name=PROJECT, public=True)
    site.finish(site.host(trusted=True, name=VOLUNTEER), name=PROJECT)
    site.submit(sweep(), name="unpublished")
    until(lambda: "<polyline" in httpx.get(site.url, trust_env=False).text)
    return site


def test_private_things_need_the_token_and_names_stay_text(busy):
    public = httpx.get(busy.url, trust_env=False).text
    private = httpx.get(f"{busy.url}/admin", auth=("any", busy.token), trust_env=False).text
    for secret in ("unpublished", "127.0.0.1"):
        assert secret in private
        assert secret not in public
    assert "<script" not in public + private
    busy.command("epi_server", "volunteers", "--out", "volunteers.csv")
    assert pl.read_csv(busy.folder / "volunteers.csv")["name"].to_list() == [f"'{VOLUNTEER}"]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser(busy, tmp_path):
    browser = ["chromium", "--headless", "--no-sandbox", f"--user-data-dir={tmp_path / 'profile'}"]
    # It may reach nothing but the server.
    browser += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    page = subprocess.run(
        [*browser, "--dump-dom", busy.url], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<title>epi projects</title>" in page
    assert html.escape(PROJECT, quote=False) in page
    assert html.escape(VOLUNTEER, quote=False) in page
    assert "300 of 300 runs" in page
    assert page.count("<circle") == 27
    assert "epi-volunteer run LINK" in page
