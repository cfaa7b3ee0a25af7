"""The public pages: what they show and keep back, and how they read in a browser."""

import html
import re
from itertools import pairwise
from urllib.parse import urlencode, urlsplit

import httpx
import polars as pl
import pytest

from epi_server.browser import HEADERS
from scenarios import small_fit
from sites import sweep, until
from wheel_files import wheel_file

PROJECT = "<script>document.title='run'</script>"
VOLUNTEER = "=1+1<img src=x onerror=\"document.title='run'\">" + "W" * 50
TEAM = "@x</a><i>../?a=b&page=9#%41 " + "W" * 70
ABOUT = {field: f"</title><i>{field}" + "W" * 70 for field in ("title", "run_by", "contact")}
ABOUT["description"] = "<i>{{ 1 + 1 }} &amp;"
NOTICE, DESCRIPTION = "<i>notice", "<i>what for"


@pytest.fixture
def busy(site):
    site.start("--open").submit(
        small_fit({"fit.evaluations": 300}), "fit", name=PROJECT, public=True
    )
    site.finish(host := site.host(trusted=True, name=VOLUNTEER, team=TEAM), name=PROJECT)
    site.submit(sweep(), name="unpublished")
    site.admin.call("about/set", **ABOUT)
    site.admin.call("notices/add", text=NOTICE)
    site.admin.call("projects/describe", name=PROJECT, description=DESCRIPTION)
    site.admin.call("projects/describe", name="unpublished", description="embargoed")
    wheel_file(site.data / "wheels", "manylinux_2_28_x86_64")
    site.paths = ["", "volunteers", f"volunteers/{host.id}", "teams"]
    site.paths += [f"team?{urlencode({'name': TEAM})}", "volunteers/nobody"]
    until(lambda: "<polyline" in site.page().text)
    return site


def test_private_things_need_the_token_and_names_stay_text(busy):
    answers = [busy.page(path) for path in busy.paths]
    assert [answer.status_code for answer in answers] == [200] * 5 + [404]
    # The install command has the server's own address, which here is also the volunteer's.
    public = "".join(answer.text for answer in answers).replace(busy.url, "")
    private = httpx.get(f"{busy.url}/admin", auth=("any", busy.token), trust_env=False)
    for secret in ("unpublished", "embargoed", "127.0.0.1"):
        assert secret in private.text.replace(busy.url, "")
        assert secret not in public
    assert not re.search("<script|<i>|<style|style=|http-equiv", public + private.text)
    for answer in (*answers, private):
        assert answer.headers["content-security-policy"] == HEADERS["content-security-policy"]
    busy.command("epi_server", "volunteers", "--out", "volunteers.csv")
    table = pl.read_csv(busy.folder / "volunteers.csv")
    assert table.select("name", "team").rows() == [(f"'{VOLUNTEER}", f"'{TEAM}")]


def test_in_a_browser(busy, browser):
    """The pages are read on a phone, under the path that a proxy gives them."""
    base, asked = f"{busy.url}/under/a/path/", []

    def proxy(route):
        asked.append(url := route.request.url)
        access = {"authorization": f"Bearer {busy.token}"}
        route.fulfill(response=route.fetch(url=url.replace(base, f"{busy.url}/"), headers=access))

    page = browser.new_page()
    page.route("**/*", proxy)
    page.set_viewport_size({"width": 360, "height": 740})
    for path in (*busy.paths, "admin"):
        page.goto(base + path)
        page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
        assert page.title().endswith(ABOUT["title"])
        for landmark in ("banner", "main", "contentinfo"):
            assert page.get_by_role(landmark).count() == 1
        levels = page.locator("h1, h2, h3, h4").evaluate_all("all => all.map(h => +h.tagName[1])")
        assert levels.count(1) == levels[0] == 1
        assert all(after <= before + 1 for before, after in pairwise(levels))
        links = page.locator("a").evaluate_all("all => all.map((link) => link.href)")
        assert all(url.startswith(base) for url in links + asked)
        page.keyboard.press("Tab")
        assert page.evaluate("getComputedStyle(document.activeElement).outlineWidth") == "3px"

    page.goto(base)
    text = page.inner_text("main")
    for written in (PROJECT, VOLUNTEER, TEAM, NOTICE, DESCRIPTION, *ABOUT.values()):
        assert written in text
    assert "300 of 300 runs" in text
    assert page.locator("circle").count() == 27
    assert page.get_by_role("img", name="Reported cases peak at 13 in period 10").count() == 1
    assert page.get_by_role("img", name="The most was").count() == 2
    heights = "all => all.map((label) => parseFloat(getComputedStyle(label).fontSize))"
    assert min(page.locator(".chart span").evaluate_all(heights)) >= 12
    background = "getComputedStyle(document.body).backgroundColor.match(/\\d+/g).map(Number)"
    assert min(page.evaluate(background)) > 200
    page.emulate_media(color_scheme="dark")
    assert max(page.evaluate(background)) < 50

    for name in (VOLUNTEER, TEAM):
        with page.expect_navigation():
            page.get_by_role("link", name=name).press("Enter")
        assert page.inner_text("h1") == name
        assert page.locator(".chart rect").count() >= 2


def test_only_an_open_server_leads_to_joining(site):
    closed = site.start().page().text
    assert "by invitation" in closed
    assert "have not given their name" in closed
    assert not re.search('LINK|epi-volunteer run|href="join', closed)
    site.kill()
    key = site.start("--open").link().server_key
    opened = site.page().text
    assert f'class="button" href="join#{key}"' in opened
    assert f"<span data-link>{site.url}/join#{key}</span>" in opened
    assert "has no program to download" in opened
    assert "LINK" not in opened


def test_long_lists_come_in_pages(site):
    site.start()
    everyone = {site.host(team="a&b").id for _ in range(101)}
    for path in ("volunteers", "team?name=a%26b"):
        first = site.page(path).text
        following = html.unescape(re.search('rel="next" href="(.*?)"', first)[1])
        second = site.page(urlsplit(path).path + following).text
        listed = [re.findall('href="volunteers/(\\w+)"', text) for text in (first, second)]
        assert list(map(len, listed)) == [100, 1]
        assert {*listed[0], *listed[1]} == everyone
        assert 'rel="next"' not in second
    for page in ("0", "3", "x", "²", "9" * 5000):
        answer = site.page(f"volunteers?page={page}")
        assert answer.status_code == 404
        assert "That list has 2 pages" in answer.text
    assert site.page("team").status_code == 404
