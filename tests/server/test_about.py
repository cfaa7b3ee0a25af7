"""The operator's words: the server's and projects' descriptions, and notices."""

import json

import httpx
import pytest

import epi


def test_words_are_set_with_the_server_running_or_not_and_are_backed_up(site, tmp_path):
    def command(*arguments):
        return site.command("epi_server", *arguments)

    site.start().admin.call("projects/create", name="flu", public=True)
    command("about", "--title", "Winter viruses", "--contact", "old@example.org")
    command("notices", "add", "First notice")
    command("describe", "flu", "Replaced words")
    assert "Replaced words" in site.page().text
    site.kill()
    command(
        "about", "--description", "One line\r\nand another", "--run-by", "A lab", "--contact", ""
    )
    command("notices", "add", "Second notice")
    command("notices", "remove", "1")
    command("describe", "flu", "How fast it spreads")
    command("backup", "--out", "copy")
    site.data = tmp_path / "copy"
    site.start()
    assert "Contact: (not set)" in command("about")
    listed = json.loads(command("notices", "--json"))
    assert [(notice["id"], notice["text"]) for notice in listed] == [(2, "Second notice")]
    assert "How fast it spreads" in site.page().text
    for page in (site.page().text, site.page("join").text):
        for words in ("Winter viruses", "One line\nand another", "A lab", "Second notice"):
            assert words in page
        for words in ("old@example.org", "First notice", "Replaced words"):
            assert words not in page


def test_bad_words_are_refused_with_the_cause(site):
    site.start()
    for arguments, cause in {
        ("about", "--run-by", "a\nb"): "run-by: it must be one line",
        ("about", "--description", "x" * 2001): "description: it has 2,001 characters",
        ("notices", "add", " "): "text: it is empty",
        ("notices", "add", "\udcff"): "text: ",
        ("notices", "remove", "soon"): "give the id",
        ("notices", "remove", "7"): "there is no notice 7",
        ("describe", "flu", "words"): "there is no project flu",
    }.items():
        assert cause in site.command("epi_server", *arguments, code=2)
    with pytest.raises(epi.InputError, match=r"contact: it has U\+001B"):
        site.admin.call("about/set", contact="\x1b[2J")
    for number in range(10):
        site.admin.call("notices/add", text=str(number))
    with pytest.raises(epi.InputError, match="remove one first"):
        site.admin.call("notices/add", text="more")
    for route in ("about/set", "projects/describe", "notices/add", "notices/remove"):
        assert httpx.post(f"{site.url}/v1/{route}", trust_env=False).status_code == 401
