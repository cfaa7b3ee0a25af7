"""The join page in real Chromium, with a real server."""

import json
import signal
import ssl
from pathlib import Path

import psutil
from playwright.sync_api import expect

from browsers import INTRANET, needs_web_kernel
from certificates import self_signed
from epi.protocol.signing import Signer, host_id
from filters import filter_studies
from scenarios import on_edges, small_fit
from sites import sweep, until

pytestmark = needs_web_kernel
expect.set_options(timeout=45_000)
MARKUP = "<img src=x onerror=\"document.title='run'\">"


def opened(browser, link):
    page = browser.new_page()
    page.goto(str(link).replace("127.0.0.1", INTRANET))
    return page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def says(page, text):
    expect(page.get_by_role("status")).to_contain_text(text)


def started(browser, link, name="tab"):
    page = opened(browser, link)
    says(page, "Nothing runs until")
    page.get_by_label("Name").fill(name)
    page.get_by_label("Cores").select_option("1")
    press(page, "Start")
    return page


def long_sweep():
    """It lasts far longer than any test."""
    return sweep(1, 10**7).set({"population.size": 50_000, "days": 60})


def leases(site, state):
    return [row for row in site.admin.call("tasks/list", count=10_000) if row["state"] == state]


def stored(page, table, method="getAll"):
    script = """async ([table, method]) => {
        const answer = (one) => new Promise((done) => one.onsuccess = () => done(one.result));
        const key = document.getElementById("volunteer").dataset.serverKey;
        const database = await answer(indexedDB.open(`epi ${key}`));
        return answer(database.transaction(table).objectStore(table)[method]());
    }"""
    return page.evaluate(script, [table, method])


def test_a_sweep_and_a_fit_beside_a_native_volunteer_have_the_local_bytes(site, browser, tmp_path):
    site.start("--spot-check", 1, "--unit-seconds", 0.05)
    requests = []
    browser.on("request", lambda request: requests.append(request.url))
    page = started(browser, site.link(), MARKUP)
    assert not page.evaluate("isSecureContext")
    site.volunteer("native", site.link())
    until(lambda: site.metric("hosts_present") == 2)

    edges = [(at, (at + step) % 500) for at in range(500) for step in (1, 7, 90)]
    on_a_file = on_edges(tmp_path, edges)
    studies = {"sweep": sweep(20).set(on_a_file | {"seed": 2**62 + 1})}
    studies["fit"] = small_fit({"fit.evaluations": 600})
    for kind, scenario in studies.items():
        before = site.row(MARKUP)["solved"]
        site.submit(scenario, kind, name=kind)
        until(lambda kind=kind: site.study(kind)["state"] == "complete", 120)
        assert site.agrees_with_local(scenario, kind, name=kind)
        assert site.row(MARKUP)["solved"] > before

    own, native = site.row(MARKUP), site.row("native")
    assert min(own["credit"], native["credit"]) > 0
    assert (own["corrupt"], own["failed"], own["platform"]) == (0, 0, "browser")
    assert "caught" not in (own["standing"], native["standing"])
    expect(page.locator("figcaption")).to_contain_text("simulated people")
    press(page, "Stop")
    says(page, "Stopped. Thank you")
    assert int(page.locator("#solved").inner_text()) > 0
    with browser.expect_page() as own_page:
        page.get_by_role("link", name="See yours").click()
    expect(own_page.value.get_by_role("heading", level=1)).to_have_text(MARKUP)
    assert "run" not in (page.title(), own_page.value.title())
    assert all(url.startswith(f"http://{INTRANET}:{site.port}/") for url in requests)


def test_filters_have_the_local_bytes(site, browser, tmp_path):
    site.start("--unit-seconds", 0.05)
    started(browser, site.link(trusted=True))
    for name, scenario in zip("ab", filter_studies(tmp_path), strict=True):
        before = site.row("tab").get("solved", 0)
        site.submit(scenario, "filter", name=name)
        until(lambda name=name: site.study(name)["state"] == "complete")
        assert site.agrees_with_local(scenario, "filter", name=name)
        assert site.row("tab")["solved"] > before
    assert site.row("tab")["failed"] == 0


def test_nothing_happens_before_start_and_pause_and_stop_do_what_they_say(site, browser):
    site.start("--unit-seconds", 0.3).submit(long_sweep())
    page = opened(browser, link := site.link(trusted=True))
    says(page, "Nothing runs until")
    expect(page.locator("[data-link]").first).to_have_text(str(link).replace("127.0.0.1", INTRANET))
    assert (page.workers, site.admin.call("volunteers/list")) == ([], [])

    page.get_by_label("Cores").select_option("2")
    press(page, "Start")
    until(lambda: len(leases(site, "out")) == 2 and site.study()["done"] > 100)
    page.get_by_label("Cores").select_option("1")
    until(lambda: len(leases(site, "out")) == 1)

    press(page, "Pause")
    says(page, "Paused")

    def stands_still():
        before = site.study()["done"], site.admin.call("volunteers/list")[0]["sent"]
        page.wait_for_timeout(2000)
        return before == (site.study()["done"], site.admin.call("volunteers/list")[0]["sent"])

    until(stands_still, 20)
    done = site.study()["done"]
    press(page, "Resume")
    until(lambda: site.study()["done"] > done)

    press(page, "Stop")
    says(page, "Stopped. Thank you")
    assert not leases(site, "out")
    expect(page.get_by_role("button", name="Start")).to_be_focused()


def test_a_reload_and_a_restart_of_the_server_lose_nothing(site, browser):
    site.start("--unit-seconds", 1).submit(long_sweep())
    page = started(browser, site.link(trusted=True, uses=1), "Ada")
    until(lambda: site.study()["done"] > 300)
    site.kill()
    says(page, "the server does not answer")
    site.start()
    done = site.study()["done"]
    until(lambda: site.study()["done"] > done)

    # A stopped process answers nothing, like a network that is gone after sleep.
    def has_unsent_result():
        site.server.send_signal(signal.SIGSTOP)
        for _ in range(40):
            if unsent := stored(page, "results", "getAllKeys"):
                return unsent
            page.wait_for_timeout(100)
        site.server.send_signal(signal.SIGCONT)
        page.wait_for_timeout(300)
        return None

    until(has_unsent_result)
    address = page.url
    page.goto("about:blank")
    site.kill()
    site.start("--unit-seconds", 1)
    site.admin.call("projects/pause", name="p")
    solved = site.row("Ada")["solved"]
    page.goto(address.partition("#")[0])
    says(page, "Nothing runs until")
    expect(page.get_by_label("Name")).to_have_value("Ada")
    assert stored(page, "results", "count") == 1
    press(page, "Start")
    until(lambda: stored(page, "results", "count") == 0)
    until(lambda: site.row("Ada")["solved"] > solved)
    assert len(site.admin.call("volunteers/list")) == 1


def test_many_tabs_are_one_volunteer(site, browser):
    site.start("--unit-seconds", 0.3).submit(long_sweep())
    first = started(browser, link := site.link(trusted=True))
    says(first, "Computing")
    second, third, fourth = (started(browser, link) for _ in range(3))
    for page in (second, third, fourth):
        says(page, "Another tab")
    assert len(leases(site, "out")) <= 1
    press(second, "Stop")
    says(second, "Stopped")
    first.close()

    def working():
        return [
            one for one in (third, fourth) if "Computing" in one.get_by_role("status").inner_text()
        ]

    (heir,) = until(working)
    says(other := fourth if heir is third else third, "Another tab")
    press(heir, "Stop")
    says(other, "Computing")
    assert len(site.admin.call("volunteers/list")) == 1


def test_all_tabs_share_the_name_and_the_limits(site, browser):
    site.start("--unit-seconds", 0.3).submit(long_sweep())
    second = opened(browser, link := site.link(trusted=True))
    says(second, "Nothing runs until")
    first = started(browser, link, "Ada")
    says(first, "Computing")
    press(second, "Start")
    says(second, "Another tab")
    second.get_by_label("Memory").select_option(label="250 MB")
    expect(first.get_by_label("Memory")).to_have_value("250000000")
    first.close()
    says(second, "Computing")
    assert [row["name"] for row in site.admin.call("volunteers/list")] == ["Ada"]


def on_a_ring(folder):
    return sweep(2).set(on_edges(folder, [(at, (at + 1) % 500) for at in range(500)]))


def test_a_worker_that_fails_to_load_during_a_download_is_replaced(site, browser, tmp_path):
    site.start().submit(on_a_ring(tmp_path))
    first_is_missing = """let made = 0;
        self.Worker = class extends Worker {
            constructor(address, options) { super(made++ ? address : "missing.js", options); }
        };"""
    script = first_is_missing + site.page("static/jobs.js").text
    downloads = []
    browser.route(
        "**/jobs.js", lambda route: route.fulfill(body=script, content_type="text/javascript")
    )
    browser.route("**/v1/networks/*", lambda route: downloads.append(route))
    page = started(browser, site.link(trusted=True))
    until(lambda: page.wait_for_timeout(50) or downloads)
    page.wait_for_timeout(500)

    def is_complete():
        while downloads:
            downloads.pop().continue_()
        page.wait_for_timeout(50)
        return site.study()["state"] == "complete"

    until(is_complete, 20)
    assert site.row("tab")["failed"] == 0


def test_a_login_page_in_place_of_a_network_fails_no_unit(site, browser, tmp_path):
    site.start().submit(on_a_ring(tmp_path))
    downloads = []

    def intercept(route):
        downloads.append(route)
        return route.continue_() if downloads[1:] else route.fulfill(body="<p>Log in")

    browser.route("**/v1/networks/*", intercept)
    page = started(browser, site.link(trusted=True))
    until(lambda: page.wait_for_timeout(50) or site.study()["state"] == "complete")
    assert (len(downloads), site.row("tab")["failed"]) == (2, 0)


def test_the_picture_of_a_fit_is_not_of_a_units_first_run(site, browser):
    site.start().submit(small_fit(), "fit")
    host = site.host(trusted=True)
    batch = host.take()[0]["batch"]
    assert batch["runs"] > 1
    script = """async (batch) => {
        const module = await WebAssembly.compileStreaming(fetch("static/kernel.wasm"));
        const worker = new Worker("static/core-worker.js", {type: "module"});
        const ask = (request) => new Promise((done) => {
            worker.onmessage = ({data}) => done(data);
            worker.postMessage({...request, wantsCourse: true});
        });
        // The very first run is slow, because the kernel is compiled as it goes.
        await ask({module, inputs: {memory: 1e9}, batch});
        const answers = [await ask({batch})];
        while (!answers.at(-1).result) answers.push(await ask({}));
        return answers.map((answer) => "picture" in answer);
    }"""
    has_picture = opened(browser, site.link()).evaluate(script, json.dumps(batch))
    assert (has_picture[0], has_picture[-1]) == (False, True)


def test_it_takes_only_units_that_fit_its_memory(site, browser):
    stored_network = {"population.size": 2_000_000, "contacts.storage": "stored", "days": 2}
    site.start().submit(sweep(1, 1).set(stored_network | {"contacts.mean_degree": 30}))
    page = opened(browser, site.link(trusted=True))
    says(page, "Nothing runs until")
    page.get_by_label("Memory").select_option(label="250 MB")
    press(page, "Start")
    says(page, "MB of memory, which is more than you allow")
    assert not site.admin.call("tasks/list")
    page.get_by_label("Memory").select_option(label="1,000 MB")
    until(lambda: site.study()["state"] == "complete")


def test_a_link_that_will_not_do_is_explained(site, browser):
    link = site.start().link()
    says(opened(browser, str(link)[:-3]), "cut short")
    says(opened(browser, f"{site.url}/join#{'A' * 43}.{link.invitation}"), "for another server")
    says(page := opened(browser, f"{site.url}/join"), "by invitation")
    expect(page.get_by_role("button", name="Start")).to_be_disabled()
    site.admin.call("invitations/revoke", subject="1")
    says(started(browser, link), "Stopped: this invitation is unknown, revoked or used up")


def test_over_https_in_a_tab_whose_timers_never_fire(site, browser, tmp_path):
    pem = self_signed(tmp_path)
    site.start("--tls-certificate", pem, verify=ssl.create_default_context(cafile=pem))
    browser.add_init_script("""
        Object.defineProperty(document, "hidden", {value: true});
        window.setTimeout = window.setInterval = window.requestAnimationFrame = () => 0;
    """)
    page = browser.new_page()
    page.goto(str(site.link(trusted=True)))
    page.wait_for_timeout(100)
    until(lambda: page.evaluate("!document.getElementById('start').disabled"))
    page.evaluate("document.getElementById('start').click()")
    assert page.evaluate("isSecureContext && location.protocol") == "https:"
    site.submit(scenario := sweep(30))
    until(lambda: site.study()["state"] == "complete")
    assert site.agrees_with_local(scenario)
    assert page.evaluate("document.getElementById('picture').hidden")


def test_it_computes_nothing_that_the_server_has_not_signed(site, browser):
    site.start().submit(scenario := sweep())
    altered = []

    def alter(route):
        reply = route.fetch()
        body = reply.body()
        if len(altered) < 3 and b'"seed":1' in body:
            altered.append(body := body.replace(b'"seed":1', b'"seed":2'))
        route.fulfill(response=reply, body=body)

    browser.route("**/v1/exchange", alter, times=4)
    page = browser.new_page()
    page.goto(str(site.link(trusted=True)))
    press(page, "Start")
    says(page, "was not signed by the server")
    until(lambda: page.wait_for_timeout(50) or site.study()["state"] == "complete")
    assert len(altered) == 3
    assert site.agrees_with_local(scenario)


def test_the_first_format_of_its_storage_opens(site, browser):
    """The database is made here as format 1 has it, and not by today's script."""
    saved = json.loads((Path(__file__).parents[1] / "formats/7/browser.json").read_text())
    link = site.start().link()
    page = opened(browser, f"{site.url}/healthz")
    script = """([key, saved]) => new Promise((done) => {
        const request = indexedDB.open(`epi ${key}`, 1);
        request.onupgradeneeded = () => {
            const records = request.result.createObjectStore("records");
            for (const [name, value] of Object.entries(saved.records)) records.put(value, name);
            const results = request.result.createObjectStore("results", {keyPath: "lease"});
            for (const result of saved.results) results.put(result);
        };
        request.onsuccess = () => done(request.result.close());
    })"""
    page.evaluate(script, [link.server_key, saved])
    page = opened(browser, link)
    expect(page.locator("#credit")).to_have_text("20 min 34 s")
    expect(page.get_by_label("Memory")).to_have_value("500000000")
    press(page, "Start")
    until(lambda: stored(page, "results", "count") == 0)
    identity = host_id(Signer(saved["records"]["secrets"]["secret"]).public_key)
    assert identity == saved["records"]["totals"]["id"]
    assert site.row(identity)["name"] == saved["records"]["settings"]["name"]


def test_a_copied_profile_becomes_a_volunteer_of_its_own(site, browser):
    site.start("--unit-seconds", 0.3).submit(long_sweep())
    says(started(browser, link := site.link(trusted=True)), "Computing")
    copy = browser.browser.new_context(storage_state=browser.storage_state(indexed_db=True))
    page = started(copy, link, "copy")
    until(lambda: len([row for row in site.admin.call("volunteers/list") if row["solved"]]) == 2)
    says(page, "Computing")


def test_it_goes_on_after_a_sleep_in_which_its_lease_lapsed(site, browser):
    site.start("--lease-seconds", 1, "--unit-seconds", 0.1).submit(long_sweep())
    page = started(browser, site.link(trusted=True))
    until(lambda: site.study()["done"] > 1000)
    own = [one for one in psutil.Process().children(recursive=True) if "chrom" in one.name()]

    def sleeps_with_a_lease():
        try:
            for process in own:
                process.suspend()
            until(lambda: not leases(site, "out"))
            return site.row("tab")["expired"]
        finally:
            for process in own:
                process.resume()

    until(sleeps_with_a_lease)
    done = site.study()["done"]
    until(lambda: site.study()["done"] > done + 1000)
    says(page, "Computing")
    assert site.row("tab")["failed"] == 0


def test_a_unit_that_fails_is_reported_with_the_cause(site, browser, tmp_path):
    site.start().submit(scenario := on_a_ring(tmp_path))

    def damage(route):
        reply = route.fetch()
        route.fulfill(response=reply, body=reply.body()[:-1] + b"\x01")

    browser.route("**/v1/networks/*", damage, times=1)
    page = browser.new_page()
    page.goto(str(site.link(trusted=True)))
    press(page, "Start")
    until(lambda: page.wait_for_timeout(50) or site.study()["state"] == "complete")
    failures = [one["message"] for one in site.admin.call("events/list") if one["kind"] == "failed"]
    assert len(failures) == 1
    assert "a network was damaged on the way" in failures[0]
    assert site.agrees_with_local(scenario)
