"""Studies of 0.3.0 that a correction touches. They open as they were, and say so.

Folder 5 was made by 0.3.0, from a leaky vaccine in short steps. Folder 6 has a server of format 2.
"""

import shutil
from pathlib import Path

import polars as pl
import pytest

import epi
from epi.projects import save_results
from sites import until

HERE = Path(__file__).parent
CORRECTED = "corrected factors below 1 in steps shorter than a day"
pytestmark = pytest.mark.usefixtures("no_reports")


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copytree(HERE / "5", tmp_path / "5"))


def test_a_recorded_run_is_made_again_by_the_corrected_rules_with_a_warning(old):
    with pytest.warns(epi.InputWarning, match=CORRECTED):
        again = epi.simulate(old / "runs.csv.provenance.toml").to_polars()
    assert again.equals(epi.simulate(old / "scenario.toml").to_polars())
    assert again["infections"].sum() < pl.read_csv(old / "runs.csv")["infections"].sum()


def test_a_finished_study_gives_its_results_as_they_were(old):
    posterior = (old / "fit/posterior.csv").read_bytes()
    (old / "fit/posterior.csv").unlink()
    # The second time shows that opening it has not passed it off as corrected.
    for _ in range(2):
        for study in ("sweep", "fit"):
            with pytest.warns(epi.InputWarning, match=f"{CORRECTED}. These are its results as"):
                getattr(epi, study)(old / "scenario.toml", out=old / study)
        assert (old / "sweep/runs.csv").read_bytes() == (old / "sweep.csv").read_bytes()
        assert (old / "fit/posterior.csv").read_bytes() == posterior
    fresh = epi.sweep(old / "scenario.toml", out=old / "fresh").runs
    assert not fresh.equals(pl.read_csv(old / "sweep.csv"))


def test_old_runs_are_never_joined_by_corrected_ones(old):
    scenario = epi.load(old / "scenario.toml")
    saved = {path: path.read_bytes() for path in old.glob("*/study.sqlite")}
    with pytest.raises(epi.InputError, match=f"{CORRECTED}. It can't go on"):
        epi.sweep(scenario, out=old / "stopped")
    with pytest.raises(epi.InputError, match=f"{CORRECTED}. It can't go on"):
        epi.fit(scenario.set({"fit.evaluations": 900}), out=old / "fit")
    with pytest.raises(epi.InputError, match=CORRECTED):
        epi.forecast(old / "fit")
    assert saved == {path: path.read_bytes() for path in saved}
    with pytest.warns(epi.InputWarning, match=CORRECTED):
        epi.compare(scenario, posterior=old / "fit", runs=2)


def test_a_server_stops_the_touched_studies_and_goes_on_with_the_rest(old, site):
    site.data = old / "server"
    host = site.start("--new-token").host(trusted=True)
    site.finish(host, name="untouched")
    scenario = epi.load(old / "scenario.toml")
    assert site.agrees_with_local(scenario.set({"step_minutes": 1440}), name="untouched")
    site.kill()
    site.start()
    assert not host.take()
    assert site.study("begun")["done"] == 4
    for name in ("finished", "begun"):
        assert CORRECTED in " ".join(site.study(name)["notes"])
        with pytest.warns(epi.InputWarning, match=CORRECTED):
            save_results(site.admin, name, None, old / name)
    assert (old / "finished/runs.csv").read_bytes() == (old / "sweep.csv").read_bytes()
    assert pl.read_csv(old / "begun/runs.csv").equals(pl.read_csv(old / "sweep.csv").head(4))


def test_only_a_volunteer_with_the_corrected_rules_gets_their_units(tmp_path, site):
    site.data = Path(shutil.copytree(HERE / "6/server", tmp_path / "server"))
    site.start("--new-token")
    before = site.study("begun")["done"]
    older, host = site.host(trusted=True), site.host(trusted=True)
    older.dialect = 2
    assert not older.take()
    assert until(host.work)
    site.finish(host, name="begun")
    assert 0 < before < 80
    scenario = epi.load(HERE / "5/scenario.toml").set({"runs": 40})
    assert site.agrees_with_local(scenario, name="begun")
