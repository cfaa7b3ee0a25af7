"""The manual's reverse proxy, in real nginx on loopback."""

import os
import re
import shutil
import socket
import ssl
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from browsers import needs_web_kernel
from certificates import self_signed
from scenarios import on_edges
from sites import sweep, until

MANUAL = (Path(__file__).parents[2] / "docs/operating.md").read_text()
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
pytestmark = pytest.mark.skipif(
    not (NGINX or os.environ.get("EPI_REQUIRE_NGINX")), reason="needs nginx"
)


@contextmanager
def behind_nginx(site, path):
    """Gives the public address and the certificate. Only ports and paths differ from the manual."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url, pem = f"https://127.0.0.1:{port}{path}", self_signed(site.folder)
    options = re.search("epi-server systemd --data site (.*)", MANUAL)[1]
    site.start(*options.replace("https://example.org/epi", url).split(), "--unit-seconds", 0.05)
    server = re.search("```nginx\n(.*?)```", MANUAL, re.DOTALL)[1]
    for written, here in {
        "listen 443": f"listen 127.0.0.1:{port}",
        "/etc/ssl/epi/fullchain.pem": pem,
        "/etc/ssl/epi/privkey.pem": pem,
        "location /epi/": f"location {path}/",
        ":8642": f":{site.port}",
    }.items():
        assert server.count(written) == 1
        server = server.replace(written, str(here))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {site.folder / kind};" for kind in kinds)
    (configuration := site.folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}\n"
        f"http {{ access_log off; {scratch}\n{server} }}"
    )
    # With `timeout`, nginx stops even if the tests are killed.
    command = ["timeout", "300", NGINX, "-p", site.folder, "-c", configuration, "-e", "stderr"]
    with subprocess.Popen(command) as nginx:

        def listens():
            assert nginx.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            until(listens)
            yield url, pem
        finally:
            nginx.terminate()


def on_a_network(folder, padding=0):
    changes = on_edges(folder, [(at, (at + step) % 300) for at in range(300) for step in (1, 7)])
    with (folder / "edges.txt").open("a") as file:
        file.write("# This line only takes room.\n" * padding)
    return sweep(3, 4).set(changes)


@pytest.mark.parametrize("path", ["", "/epi"])
def test_pages_a_volunteer_and_a_researcher(site, tmp_path, path):
    with behind_nginx(site, path) as (url, pem):
        link = site.command("epi_server", "invite", "--trusted").splitlines()[-1]
        assert link.startswith(f"{url}/join#")
        site.volunteer("native", link, "--ca-file", pem)
        # The file is larger than nginx takes by default.
        scenario = on_a_network(tmp_path, padding=50_000)
        (tmp_path / "study.toml").write_text(scenario.to_toml())
        for arguments in (
            ("create", "p", "--public"),
            ("submit", "p", "study.toml"),
            ("results", "p", "--out", "fetched", "--wait"),
        ):
            site.command("epi", "project", *arguments, "--server", url, "--ca-file", pem)
        assert site.agrees_with_local(scenario)
        [local] = tmp_path.glob("l-*/runs.csv")
        assert (tmp_path / "fetched/runs.csv").read_bytes() == local.read_bytes()
        assert site.row("native")["solved"] > 0

        trusting = ssl.create_default_context(cafile=pem)
        elsewhere = httpx.HTTPTransport(trusting, local_address="127.0.0.2")
        with httpx.Client(transport=elsewhere, trust_env=False, auth=("", site.token)) as client:
            pages = [f"{url}/{name}" for name in ("", "join", "admin", "healthz", "metrics")]
            for page in pages:
                answer = client.get(page).raise_for_status()
                for target in re.findall('(?:href|src)="(?!data:)([^"#]+)', answer.text):
                    linked = str(answer.url.join(target))
                    assert linked.startswith(f"{url}/")
                    pages += [linked] * (linked not in pages)
            assert f"{url}/volunteers/{site.row('native')['id']}" in pages
            for untidy, page in {url: url, f"{url}/join/": f"{url}/join"}.items():
                answer = client.get(untidy, follow_redirects=True).raise_for_status()
                assert str(answer.url).rstrip("/") == page

            host = site.host()
            host.client = httpx.Client(transport=elsewhere, base_url=f"{url}/v1/", trust_env=False)
            host.join({"x-forwarded-for": "127.0.0.9"}).raise_for_status()
            assert site.row(host.id)["address"] == "127.0.0.2"

        listing = ("epi", "project", "list", "--ca-file", pem, "--server")
        if path:
            assert "may lack its path" in site.command(*listing, url.removesuffix(path), code=2)
        site.kill()
        assert "the server behind it may be down" in site.command(*listing, url, code=1)


@needs_web_kernel
def test_a_volunteer_in_a_browser(site, browser, tmp_path):
    with behind_nginx(site, "/epi") as (url, _):
        requests = []
        browser.on("request", lambda request: requests.append(request.url))
        (page := browser.new_page()).goto(str(site.link(trusted=True, url=url)))
        page.get_by_role("status").get_by_text("Nothing runs until").wait_for()
        page.get_by_label("Name").fill("tab")
        page.get_by_label("Cores").select_option("1")
        page.get_by_role("button", name="Start", exact=True).click()
        site.submit(scenario := on_a_network(tmp_path))
        until(lambda: site.study()["state"] == "complete")
        assert site.agrees_with_local(scenario)
        assert site.row("tab")["solved"] > 0
        with browser.expect_page() as own:
            page.get_by_role("link", name="See yours").click()
        assert own.value.get_by_role("heading", level=1).inner_text() == "tab"
        assert all(request.startswith(f"{url}/") for request in requests)
