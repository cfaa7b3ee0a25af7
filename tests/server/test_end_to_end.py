"""The three commands, as a researcher, an operator and two volunteers use them."""

import json

import epi
from epi.projects import save_results
from filters import filter_studies
from scenarios import on_edges, small, small_fit, without_reports
from sites import TABLES, FaultyProxy, sweep, until


def test_runs_sweeps_and_fits_give_the_local_bytes(site, tmp_path):
    site.start("--unit-seconds", 0.05)
    link = site.command("epi_server", "invite").splitlines()[-1]
    for name in ("ann", "bo"):
        site.volunteer(name, link)
    (tmp_path / "ring.txt").write_text("".join(f"p{i} p{(i + 1) % 30}\n" for i in range(30)))
    on_file = small(on_edges(tmp_path, [(f"p{i}", f"p{i * i % 31}") for i in range(31)]))
    fit = small_fit({"fit.evaluations": 1500}).to_dict()
    grid = {"contacts.path": ["edges.txt", "ring.txt"], "disease.model": ["SEIR", "SIR"]}
    both = epi.Scenario(on_file.to_dict(), tmp_path).set(
        {"sweep": grid, "runs": 30, "days": 190, "initial.I": ["p1"], "fit": fit["fit"]}
    )
    both = both.set({"fit.parameters": {"disease.transmission": [0, 1]}})
    (tmp_path / "s.toml").write_text(both.to_toml().replace(f"{tmp_path}/", ""))

    site.command("epi", "project", "create", "flu / año 1")
    assert "--study" in site.command("epi", "project", "submit", "flu / año 1", "s.toml", code=2)
    for kind in ("run", "sweep", "fit"):
        site.command("epi", "project", "submit", "flu / año 1", "s.toml", "--study", kind)
        site.command("epi", "project", "results", "flu / año 1", "--out", f"far-{kind}", "--wait")
        site.command("epi", kind, "s.toml", "--out", f"near-{kind}" + "/runs.csv" * (kind == "run"))
        for table in TABLES[kind]:
            near, far = (tmp_path / f"{where}-{kind}" / table for where in ("near", "far"))
            assert near.read_bytes() == far.read_bytes(), table
    assert epi.simulate(tmp_path / "far-fit" / "best.toml")["S"][0, 0] == 30
    status = json.loads(site.command("epi", "project", "status", "flu / año 1", "--json"))
    assert [(s["kind"], s["done"]) for s in status["studies"]] == [
        ("run", 30),
        ("sweep", 120),
        ("fit", 1500),
    ]
    assert "1,500 of 1,500" in site.command("epi", "project", "list")
    assert all(site.row(name)["solved"] > 0 for name in ("ann", "bo"))
    assert "Completed study 3" in site.command("epi_server", "events")
    assert site.metric("runs_accepted_total") == 1650


def test_a_filter_gives_the_local_bytes_and_keeps_its_folder(site, tmp_path):
    site.start("--unit-seconds", 0.05).volunteer("ann", site.link(trusted=True))
    scenario = filter_studies(tmp_path)[1]
    (tmp_path / "s.toml").write_text(scenario.to_toml().replace(f"{tmp_path}/", ""))
    site.admin.call("projects/create", name="p")
    site.command("epi", "project", "submit", "p", "s.toml", "--study", "filter", "--runs", 3)
    until(lambda: site.study()["state"] == "complete")
    assert site.row("ann")["solved"] > 0
    assert site.agrees_with_local(scenario.set({"fit.filter.runs": 3}), "filter")
    with without_reports():
        for _ in range(2):
            assert save_results(site.admin, "p", None, tmp_path / "twice") == (3, 3)


def test_a_network_travels_once_and_proxy_settings_are_honoured(site, tmp_path):
    site.start("--unit-seconds", 1e-4)
    scenario = sweep().set(on_edges(tmp_path, [(i, i * i % 31) for i in range(31)]))
    site.submit(scenario)
    proxy = FaultyProxy(site, share=0)
    # Only the proxy knows this name. A loopback address would be reached directly.
    link = site.link(trusted=True, url="http://server.invalid")
    site.volunteer("ann", link, "--cores", 2, environment={"HTTP_PROXY": proxy.url})
    until(lambda: site.study()["state"] == "complete")
    assert site.row("ann")["solved"] > 5
    assert sum(path.startswith("/v1/networks/") for path in proxy.paths) == 1
    assert site.agrees_with_local(scenario)


def test_a_backup_of_a_running_server_carries_on(site, tmp_path):
    scenario = small_fit({"fit.evaluations": 1000})
    site.start().submit(scenario, "fit")
    host = site.host(trusted=True)
    until(lambda: host.work() and site.study()["done"] > 300)
    site.command("epi_server", "backup", "--out", "copy")
    late = host.result(until(host.take)[0])
    site.kill()
    site.data = tmp_path / "copy"
    site.start()
    host.held.clear()
    assert host.take()
    assert host.send(late) == "obsolete"
    host.held.clear()
    site.finish(host)
    assert site.agrees_with_local(scenario, "fit")


def test_the_demo(site, tmp_path):
    demo = site.spawn(
        "epi_server", "demo", "--evaluations", 9000, "--out", tmp_path / "out", log="demo.log"
    )
    assert demo.wait(120) == 0, site.log("demo")
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["evaluations"] == 9000


def test_a_posterior_and_a_ranking_wait_for_a_volunteer_that_can_read_them(site):
    posterior = epi.load("nueva-esparta-posterior").set({"seed": 1, "fit.evaluations": 1200})
    drawn = {"sweep": {"disease.transmission": {"from": 0.003, "to": 0.008}}, "runs": 2}
    ranked = small_fit(drawn | {"design": {"method": "latin", "points": 20, "rank": True}})
    site.start().submit(posterior, "fit")
    site.submit(ranked, name="ranked")
    site.submit(sweep(), name="plain")
    old, new = site.host(trusted=True), site.host(trusted=True)
    old.dialect = None
    site.finish(old, name="plain")
    assert site.study()["done"] == site.study("ranked")["done"] == 0
    assert "can't take its units" in site.study()["notes"][0]
    for name, scenario, kind in (("p", posterior, "fit"), ("ranked", ranked, "sweep")):
        site.finish(old, new, name=name)
        assert site.agrees_with_local(scenario, kind, name)


def test_layers_people_ages_and_interventions_reach_a_real_volunteer(site, tmp_path):
    (tmp_path / "e.csv").write_text("source,target,weight\na,b,2\nb,c,0.5\nc,d,1\nd,a,3\n")
    (tmp_path / "p.csv").write_text("id,state\na,I\nc,E\n")
    file = {"kind": "file", "path": tmp_path / "e.csv", "weights": True, "directed": True}
    contacts = {"layers": {"x": file, "y": {"kind": "tree", "weekdays": ["sun"]}}}
    changes = {"contacts": contacts, "population": {"people": tmp_path / "p.csv"}, "initial": None}
    scenario = small(changes | {"until": "extinction", "days": 200, "runs": 30})
    site.start().submit(scenario, "run")
    site.volunteer("ann", site.link(trusted=True))
    until(lambda: site.study()["state"] == "complete")
    assert site.agrees_with_local(scenario, "run")
    for name in ("leganes", "covid-space"):
        changes = {"population.size": 900, "days": 20, "until": None, "output_minutes": 360}
        scenario = epi.load(name).set(changes | {"runs": 3, "seed": 1})
        site.submit(scenario, "run", name)
        until(lambda name=name: site.study(name)["state"] == "complete")
        assert site.agrees_with_local(scenario, "run", name)
    town = epi.load("what-if").set({"population.size": 400, "days": 60, "runs": 6, "seed": 1})
    site.submit(town.set({"ages.aging": True}), "compare", "town")
    until(lambda: site.study("town")["state"] == "complete")
    assert site.agrees_with_local(town.set({"ages.aging": True}), "compare", "town")
