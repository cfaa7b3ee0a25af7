"""Signatures are the same whichever process makes or checks them."""

import asyncio
import pickle
import subprocess
import sys
from contextlib import asynccontextmanager

import psutil
import pytest

from epi.protocol import MalformedError
from epi.protocol.signing import Signer, new_secret
from epi_server import signatures

SERVER, HOST = Signer(new_secret()), Signer(new_secret())
BODIES = [bytes([number]) * number * 4 for number in range(250)] + [b"large" * 100_000]


@asynccontextmanager
async def running():
    task = asyncio.create_task((made := signatures.Signatures(SERVER)).run())
    try:
        async with asyncio.timeout(120):
            yield made
    finally:
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task


async def child_of(made):
    while not (made.child and made.child.is_ready):
        await made.sign_reply(b"")
        await asyncio.sleep(0.001)
    return psutil.Process(made.child.process.get_pid())


async def check_a_crowd(made):
    """Every third request is forged, and only those are refused."""

    async def exchange(number, body):
        signature = HOST.sign("request", body if number % 3 else b"another")
        try:
            await made.check_request(HOST.public_key, signature, bytearray(body))
        except MalformedError as refusal:
            return str(refusal)
        return await made.sign_reply(body)

    assert await asyncio.gather(*(exchange(*pair) for pair in enumerate(BODIES))) == [
        SERVER.sign("reply", body) if number % 3 else "the request's signature is wrong"
        for number, body in enumerate(BODIES)
    ]


@pytest.fixture(autouse=True)
def any_pace_is_a_crowd(monkeypatch):
    monkeypatch.setattr(signatures, "_CROWDED_SECONDS", 1e6)
    monkeypatch.setattr(signatures, "_SILENT_SECONDS", 100)


def test_a_few_signatures_start_no_process():
    async def main():
        before = psutil.Process().children()
        async with running() as made:
            for _ in range(100):
                assert await made.sign_reply(b"few") == SERVER.sign("reply", b"few")
                await asyncio.sleep(0)
            assert set(psutil.Process().children()) <= set(before)

    asyncio.run(main())


def test_a_crowd_is_answered_by_a_process_that_ends_with_the_server(caplog):
    async def main():
        async with running() as made:
            child = await child_of(made)
            abandoned = asyncio.create_task(made.sign_reply(b""))
            await asyncio.sleep(0)
            assert abandoned.cancel()
            await check_a_crowd(made)
        assert not child.is_running()

    asyncio.run(main())
    assert not caplog.records


@pytest.mark.parametrize("fault", ["kill", "suspend"])
def test_no_request_is_lost_with_the_process_and_another_takes_its_place(
    monkeypatch, caplog, fault
):
    monkeypatch.setattr(signatures, "_RETRY_SECONDS", 0)
    if fault == "suspend":
        monkeypatch.setattr(signatures, "_SILENT_SECONDS", 0.5)

    async def main():
        async with running() as made:
            first = await child_of(made)
            getattr(first, fault)()
            await check_a_crowd(made)
            assert await child_of(made) != first
            await check_a_crowd(made)

    asyncio.run(main())
    assert "The process for signatures failed" in caplog.text


@pytest.mark.parametrize("sent", [0, 20])
def test_the_process_ends_quietly_when_a_killed_server_leaves_it(sent):
    calls = pickle.dumps([(SERVER.sign, ("reply", b""))])
    command = [sys.executable, "-m", "epi_server.signatures_child"]
    ended = subprocess.run(command, input=calls[:sent], capture_output=True, timeout=120)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, b"", b"")
