"""The manual's commands and Python, run page by page as they are written; and its links.

They get fewer people and runs, unless EPI_DOCS_IN_FULL is set.
"""

import os
import re
import shlex
import socket
import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest
import typer.main

import epi
from epi.cli import app_with, solver
from epi_server import cli as server_cli
from epi_volunteer import cli as volunteer_cli
from processes import run
from scenarios import without_reports
from sites import ENVIRONMENT, until

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
IN_FULL = bool(os.environ.get("EPI_DOCS_IN_FULL"))
MODULES = {"epi": "epi", "epi-server": "epi_server", "epi-solver": "epi.cli.solver"}
# Tests of their own cover these.
ELSEWHERE = r"make test|pip install|epi-volunteer run https:|.*SLURMCluster"
ELSEWHERE += "" if IN_FULL else "|epi-server demo"
FEWER = "--set population.size=2000"
SMALLER = {
    r"epi (fit|forecast) (flu\.toml|nueva)": f"{FEWER} --set fit.evaluations=400",
    r".*epi (run|sweep|compare|project submit flu) (bog|rsv|what)": f"{FEWER} --runs 2",
    r"epi compare \w+\.toml": f"{FEWER} --runs 4",
    r"epi filter": "--set fit.filter.particles=50 --runs 2",
    r"epi trace": "--set population.size=50 --set days=5 --set step_minutes=720",
}
# A page that follows another starts with its files. The fewer the folders, the fewer the fits.
SEQUELS = {"tutorial.md": ["forecasts.md", "interventions.md"], "README.md": ["fitting.md"]}
READERS_FILES = {
    "regions.csv": "fecha,region,Casos\n2020-03-01,VC,1\n2020-03-01,MD,5\n2020-03-02,VC,4\n",
    "ward.dat": "source target weight date\na b 1 2030-01-01\nb c 2 2030-01-02\n",
}


def blocks(page):
    """Each as the file that it is to be saved as, its language and its text."""
    pattern = r"(?:<!-- (\S+) -->\n)?^```(\w+)\n(.*?)^```"
    return re.findall(pattern, PAGES[page].read_text(), re.DOTALL | re.MULTILINE)


class Reader:
    def __init__(self, site, cluster):
        self.site, self.folder, self.cluster = site, site.folder, cluster
        self.environment, self.names = dict(ENVIRONMENT), {}
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = str(free.getsockname()[1])

    def follow(self, page):
        for name, language, text in blocks(page):
            if name:
                (self.folder / name).write_text(text)
            elif language == "sh":
                for line in text.splitlines():
                    self.type_in(line)
            elif language == "python" and not re.match(ELSEWHERE, text, re.DOTALL):
                with without_reports():
                    exec(text, self.names)
            elif language == "toml":
                tomllib.loads(text)

    def type_in(self, line):
        if line.startswith("make demo"):
            for command in re.findall(r"\$\(BIN\)/(epi .*demo.*)", (ROOT / "Makefile").read_text()):
                self.type_in(command)
            return
        line = re.sub(r"\$\(cat (\S+)\)", lambda m: Path(m[1]).read_text().strip(), line)
        if "--cluster" in line:
            line = line.replace("tcp://127.0.0.1:8786", self.cluster())
        words = shlex.split(line.replace("8642", self.port), comments=True)
        if not words or re.match(ELSEWHERE, line):
            return
        for pattern, options in () if IN_FULL else SMALLER.items():
            words += options.split() if re.match(pattern, line) else []
        if words[0] == "export":
            self.environment |= dict(word.split("=", 1) for word in words[1:])
        elif words[0] == "mpiexec":
            path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
            words[1:1] = ["-localhost", "127.0.0.1"]
            subprocess.run(words, env=self.environment | path, check=True, timeout=120)
        elif words[-1] == "&":
            self.site.spawn(MODULES[words[0]], *words[1:-1], log="server.log")
            until(lambda: list(self.folder.glob("*/address.json")))
        else:
            output = run(MODULES[words[0]], words[1:], self.folder, self.environment, seconds=900)
            if "invite" in words:
                self.site.volunteer("reader", output.splitlines()[-1])


@pytest.mark.filterwarnings("ignore::epi.InputWarning")
@pytest.mark.parametrize("page", [*filter(blocks, sorted(PAGES.keys() - chain(*SEQUELS.values())))])
def test_a_page_can_be_followed(page, site, monkeypatch, request):
    def cluster():
        (made := request.getfixturevalue("cluster")).add("ada")
        return made.address

    monkeypatch.chdir(site.folder)
    if not IN_FULL:
        monkeypatch.setattr(
            epi,
            "Study",
            lambda name, _study=epi.Study, **given: _study(
                epi.load(name).set({"fit.evaluations": 400, "population.size": 2000}), **given
            ),
        )
    for name, text in READERS_FILES.items():
        Path(name).write_text(text)
    reader = Reader(site, cluster)
    reader.follow(page)
    if page == "tutorial.md":
        Path("vaccine.toml").write_text(
            Path("flu.toml").read_text() + '[interventions.v]\nkind = "vaccination"\n'
        )
    for sequel in SEQUELS.get(page, ()):
        reader.follow(sequel)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_listed():
    for page in PAGES.values():
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)
    listed = re.findall(r"\| \[.*\]\(docs/(.*)\)", PAGES["README.md"].read_text())
    assert {*listed, "README.md"} == set(PAGES)


def test_every_command_and_option_is_in_the_manual():
    words = set(re.findall(r"[\w-]+", " ".join(page.read_text() for page in PAGES.values())))
    commands = [
        typer.main.get_command(one)
        for one in (app_with(), solver.app, server_cli.app, volunteer_cli.app)
    ]
    names = set()
    for command in commands:
        commands += getattr(command, "commands", {}).values()
        names |= {*getattr(command, "commands", ())}
        names |= {name for option in command.params for name in option.opts if name[0] == "-"}
    assert len(names) > 80
    assert names - words == set()
