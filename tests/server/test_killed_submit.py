"""A real `epi project submit` that is killed on its way, and then repeated."""

import select
import signal
import socket
from contextlib import contextmanager

import pytest

from scenarios import on_edges
from sites import sweep, until


def relay(client, server, route, most_bytes):
    """Pass bytes on, and say whether the client asked for `route` before it hung up. The server
    gets only `most_bytes` of that request, and the client gets no answer to it."""
    request = b""
    while len(request) < most_bytes:
        sender = select.select([client, server], [], [], 30)[0][0]
        if not (data := sender.recv(most_bytes - len(request))) or (request and sender is server):
            break
        (server if sender is client else client).sendall(data)
        request += data if request or data.startswith(route) else b""
    return bool(request)


@contextmanager
def held_at(listener, port, route, most_bytes):
    """The block runs while a client is held at that request."""
    listener.settimeout(30)
    while True:
        with (
            listener.accept()[0] as client,
            socket.create_connection(("127.0.0.1", port)) as server,
        ):
            if relay(client, server, route, most_bytes):
                yield
                return


@pytest.mark.parametrize("is_made", [False, True], ids=["in its upload", "before the answer"])
def test_it_leaves_one_study_and_no_part_file(site, tmp_path, is_made):
    def parts():
        return list(tmp_path.rglob("*.part"))

    def studies():
        return site.admin.call("projects/status", name="p")["studies"]

    ring = on_edges(tmp_path, [(at, (at + 1) % 2000) for at in range(2000)])
    (tmp_path / "s.toml").write_text(sweep().set(ring | {"seed": None}).to_toml())
    site.start().admin.call("projects/create", name="p")
    submit = ("epi", "project", "submit", "p", "s.toml")
    held = (b"POST /v1/projects/submit", 10**6) if is_made else (b"PUT /v1/files/", 5000)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        access = {"EPI_SERVER": url, "EPI_TOKEN": site.token}
        process = site.spawn(*submit, log="submit.log", environment=access)
        with held_at(listener, site.port, *held):
            until(studies if is_made else parts)
            process.kill()
            assert process.wait() == -signal.SIGKILL
    until(lambda: not parts())
    assert len(studies()) == is_made

    said = site.command(*submit)
    [study] = studies()
    assert f"Study 1 of p: sweep, 40 runs, seed {study['seed']}." in said
    assert ("An interrupted command had submitted it" in said) == is_made
    assert not parts()
    [stored] = (site.data / "files").iterdir()
    assert stored.read_bytes() == (tmp_path / "edges.txt").read_bytes()
