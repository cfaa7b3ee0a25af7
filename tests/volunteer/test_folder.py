"""What a volunteer's folder remembers: options, the server's key, and whose it is."""

import dataclasses
import datetime
import json
import shutil
import signal
import time

import pytest

from epi.protocol.signing import Signer, new_secret
from scenarios import preset, small
from sites import sweep, until


def run(site, folder, *arguments, log=None):
    state = ("--state", site.folder / folder)
    return site.spawn("epi_volunteer", "run", *arguments, *state, log=f"{log or folder}.log")


def status(site, folder):
    state = ("--state", site.folder / folder)
    return json.loads(site.command("epi_volunteer", "status", "--json", *state))


def stop(volunteer):
    volunteer.send_signal(signal.SIGTERM)
    assert volunteer.wait(30) == 0


def joined(site, name, link, *options):
    volunteer = site.volunteer(name, link, *options)
    until(lambda: "Waiting for work" in site.log(name))
    return volunteer


def test_a_bare_run_keeps_the_name_the_team_and_the_limits(site):
    site.start().submit(sweep())
    later = datetime.datetime.now().hour + 3
    hours = f"{later % 24}-{(later + 1) % 24}"
    options = ("--hours", hours, "--memory", "300MB", "--team", "Año <1>")
    first = site.volunteer("ann", site.link(trusted=True), *options)
    until(lambda: "Joined" in site.log("ann"))
    stop(first)
    bare = run(site, "ann", log="bare")
    until(lambda: "Joined" in site.log("bare"))
    assert "Paused: outside the chosen hours" in site.log("bare")
    assert "with 1 core and 300 MB" in site.log("bare")
    # Neither a start that finds the folder in use nor a bad option changes what is saved.
    assert run(site, "ann", "--name", "bo", log="second").wait(30) == 2
    stop(bare)
    assert run(site, "ann", "--name", "bo", "--hours", "25-3", log="bad").wait(30) == 2
    assert (site.row("ann")["team"], site.row("ann")["sent"]) == ("Año <1>", 0)
    assert "--name ann, --team Año <1>, --cores 1" in status(site, "ann")["options"]

    working = run(site, "ann", "--hours", "always", log="working")
    until(lambda: site.study()["state"] == "complete")
    stop(working)
    assert f"Finished {site.row('ann')['solved']} unit" in site.log("working")
    run(site, "ann", "--reset", log="reset")
    until(lambda: "Joined" in site.log("reset"))
    assert (status(site, "ann")["options"], site.row("ann")) == ("none", {})


@pytest.mark.parametrize("content", ["{", "[]", '{"format": 1, "cores": "2"}'])
def test_damaged_options_are_not_taken_for_no_limits(site, content):
    (site.folder / "ann").mkdir()
    (site.folder / "ann/settings.json").write_text(content)
    assert run(site, "ann").wait(30) == 2
    assert "settings.json is damaged" in site.log("ann")
    assert "--reset" in site.log("ann")


def test_only_a_link_that_has_worked_is_saved(site):
    link = site.start().link(uses=1)
    wrong_key = dataclasses.replace(link, server_key=Signer(new_secret()).public_key)
    assert site.volunteer("ann", wrong_key).wait(30) == 2
    assert "another key" in status(site, "ann")["state"]
    assert site.volunteer("ann", dataclasses.replace(link, invitation="x" * 32)).wait(30) == 2
    stop(joined(site, "ann", link))
    assert site.volunteer("ann", wrong_key).wait(30) == 2
    assert "belongs to a server with another key" in site.log("ann")
    lost = run(site, "ann", dataclasses.replace(link, url=f"{link.url}/typo"), log="lost")
    until(lambda: "Trying again" in site.log("lost"))
    stop(lost)
    assert status(site, "ann")["server"] == link.url


def test_a_wrong_key_that_an_earlier_release_saved_can_be_put_right(site):
    link = site.start().link()
    wrong_key = dataclasses.replace(link, server_key=Signer(new_secret()).public_key)
    saved = {"format": 1, "link": str(wrong_key), "key": new_secret(), "token": new_secret()}
    (site.folder / "ann").mkdir()
    (site.folder / "ann/identity.json").write_text(json.dumps(saved))
    site.volunteer("ann", link)
    until(lambda: site.row("ann"))


def test_a_copied_folder_becomes_a_second_volunteer_with_other_units(site):
    site.start("--lease-seconds", 4)
    long = {"population.size": 20_000, "disease": preset("SIS"), "days": 100_000, "initial.I": 500}
    joined(site, "ann", site.link(trusted=True))
    site.submit(small(long | {"runs": 10}), "run")
    original = until(lambda: site.row("ann")["sent"] and site.row("ann"))["id"]
    shutil.copytree(site.folder / "ann", site.folder / "copy")
    run(site, "copy", "--name", "bo")
    until(lambda: site.row("bo").get("id") not in (None, original) and site.row("bo")["sent"])
    until(lambda: site.row(original)["name"] == "ann")
    assert "joins as a volunteer of its own" in site.log("copy")
    assert "has started with a copy" in site.log("ann")
    assert (status(site, "ann")["id"], status(site, "copy")["id"]) == (
        original,
        site.row("bo")["id"],
    )
    assert (site.folder / f"copy/identity-{original}.json").exists()
    units = [task["unit"] for task in site.admin.call("tasks/list") if task["state"] == "out"]
    assert len(units) == len(set(units)) == 2


def test_a_copy_whose_invitation_is_used_up_says_so_and_takes_a_new_link(site):
    joined(site, "ann", site.start().link(uses=1))
    original = site.row("ann")["id"]
    shutil.copytree(site.folder / "ann", site.folder / "copy")
    assert run(site, "copy").wait(30) == 2
    assert "another computer runs with a copy" in site.log("copy")
    assert status(site, "copy")["id"] == original
    run(site, "copy", site.link(uses=1), "--name", "bo")
    assert until(lambda: site.row("bo"))["id"] != original


def test_a_restart_is_no_copy_even_if_a_request_from_before_it_comes_late(site):
    site.start().submit(sweep())
    host = site.host(trusted=True)
    (unit,) = host.take(instance="crashed")
    host.held.clear()
    assert host.take(instance="restarted")[0]["lease"] == unit["lease"]
    # A proxy delivers the late request twice. It names no lease, and must release none.
    for _ in range(2):
        late = host.exchange(instance="crashed", nonce="late", held={}).json()
        assert (late["other_instance"], late["units"]) == ("later", [])
    reply = host.exchange(instance="restarted").json()
    assert (reply.get("other_instance"), reply["drop"]) == (None, [])

    # A second request shows that it runs. The other is then a copy, until the first has left.
    assert "other_instance" not in host.exchange(instance="crashed", nonce="next").json()
    reply = host.exchange(instance="restarted", want=1).json()
    assert (reply["other_instance"], reply["drop"], reply["units"]) == (
        "earlier",
        [unit["lease"]],
        [],
    )
    host.exchange(instance="crashed", leaving=True)
    assert host.take(instance="restarted")


def large():
    return small({"population.size": 3_000_000, "contacts.storage": "stored"})


def test_it_says_why_it_waits(site):
    joined(site, "ann", site.start().link(trusted=True), "--memory", "100MB")
    assert "the server has none" in site.log("ann")
    site.submit(large(), "run")
    until(lambda: "--memory allows 100 MB" in site.log("ann"))
    until(lambda: "the smallest unit on offer needs" in status(site, "ann")["state"])
    time.sleep(1.2)
    assert site.log("ann").count("--memory allows") == 1


def test_the_reply_names_what_a_host_lacks(site):
    site.start()
    first, second = site.host(), site.host()

    def waiting_for(host, **fields):
        return host.exchange(want=1, **fields).json().get("waiting_for")

    assert waiting_for(first) is None
    site.submit(small({"runs": 1}), "run")
    assert waiting_for(first, dialect=0) == {"dialect": 1}
    needed = waiting_for(first, memory=1)["memory"]
    assert waiting_for(first, memory=needed - 1) == {"memory": needed}
    assert second.exchange(want=1, memory=0).is_success
    assert first.take(memory=needed)
    # The unit now exists and needs a second host. For the first, there is simply no more work.
    assert waiting_for(first, memory=1) is None
    assert waiting_for(second, memory=1) == {"memory": needed}
    site.submit(large(), "run", "large")
    assert waiting_for(second, memory=1) == {"memory": needed}
    assert waiting_for(first, memory=1)["memory"] > needed
