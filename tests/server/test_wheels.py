"""The wheels that a server offers, and the commands that install them."""

import html
import os
import re
import subprocess
import sys
from pathlib import Path

import epi
from sites import ENVIRONMENT
from wheel_files import wheel_file


def commands(site):
    blocks = re.findall("<pre><code>(.*?)</code></pre>", site.page().text, re.DOTALL)
    return [html.unescape(re.sub("<.*?>", "", block)) for block in blocks]


def test_the_command_on_the_page_installs_from_the_server_and_starts(site, tmp_path):
    key = site.start("--open").link().server_key
    site.command("epi_server", "wheels", "add", wheel_file(tmp_path, "any"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # With no index to ask, only the server can have supplied the program.
    environment = ENVIRONMENT | {"PATH": path, "PYTHONPATH": "", "PIP_NO_INDEX": "1"}
    environment |= {"PIP_NO_CACHE_DIR": "1", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    done = subprocess.run(
        ["sh", "-ec", commands(site)[0]],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout.endswith(f"started with run {site.url}/join#{key}\n"), done.stderr


def test_each_system_has_its_commands_and_a_backup_has_the_wheels(site, tmp_path):
    site.start("--open")
    files = [wheel_file(tmp_path, tag) for tag in ("win_amd64", "macosx_11_0_arm64")]
    assert "Mac with Apple silicon" in site.command("epi_server", "wheels", "add", *files)
    site.command("epi_server", "backup", "--out", "copy")
    site.kill()
    site.data = tmp_path / "copy"
    shown = commands(site.start())
    assert [command.split()[0] for command in shown] == ["py", "uvx", "python3", "uvx"]
    for at, command in enumerate(shown):
        source = re.search('(?:pip install|--from) "(.*?)"', command)[1]
        assert source == f"{site.url}/wheels/{files[at // 2].name}"
    assert site.page(f"wheels/{files[0].name}").content == files[0].read_bytes()
    site.kill()
    assert "Windows" not in site.command("epi_server", "wheels", "remove", files[0].name)
    assert site.start().page(f"wheels/{files[0].name}").status_code == 404


def test_only_plain_wheels_of_this_version_are_served(site):
    folder = site.start("--open").data / "wheels"
    old, odd = wheel_file(folder, "any", "0.0.1"), wheel_file(folder, '"$(date)<i>')
    (link := folder / f"epi-{epi.__version__}-py3-none-any.whl").symlink_to(
        site.data / "server.key"
    )
    for name in (old.name, odd.name, link.name, "..%2Fserver.key", "%00"):
        assert site.page(f"wheels/{name}").status_code == 404
    assert [command.split()[0] for command in commands(site)] == ["epi-volunteer"]
    assert "not the server's version" in site.command("epi_server", "wheels")
    site.command("epi_server", "backup", "--out", "copy")
    assert [path.name for path in (site.folder / "copy/wheels").iterdir()] == [old.name]


def test_a_wheel_that_would_not_work_is_refused(site, tmp_path):
    site.start()
    good, cut = wheel_file(tmp_path, "any"), wheel_file(tmp_path, "cut")
    cut.write_bytes(cut.read_bytes()[:200])
    for file, cause in {
        tmp_path / "absent.whl": "no such file",
        site.data / "server.key": "has a name like",
        wheel_file(tmp_path, "any", "0.0.1"): "is epi 0.0.1, and this server",
        cut: "is damaged",
        wheel_file(tmp_path, "a", without=["epi_volunteer/__init__.py"]): "has no volunteer",
        wheel_file(tmp_path, "b", without=["epi/_kernel.abi3.so"]): "has no kernel",
    }.items():
        assert cause in site.command("epi_server", "wheels", "add", good, file, code=2)
    assert "no wheel" in site.command("epi_server", "wheels", "remove", "../server.key", code=2)
    assert site.command("epi_server", "wheels") == "There are none.\n"
