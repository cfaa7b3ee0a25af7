"""Reaching a Dask cluster, and calling epi on those of its workers that have the same version."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from epi._kernel import KERNEL_VERSION, VERSION
from epi.errors import InputError, shown, warn

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 10


def _make_call() -> Callable[..., Any]:
    """`call` is a nested function because pickle then sends its code and not its name. So it can
    answer even on a worker where epi is missing or has another version."""
    wanted = f"epi {VERSION} with kernel {KERNEL_VERSION}"

    def call(name: str | None, *arguments: object) -> Any:
        import importlib
        import pkgutil

        try:
            epi = importlib.import_module("epi")
            found = f"epi {epi.__version__} with kernel {epi.KERNEL_VERSION}"
        except (ImportError, AttributeError):
            found = "no epi"
        if found != wanted:
            return f"has {found}, and this study needs {wanted}"
        return name and pkgutil.resolve_name(name)(*arguments)

    return call


# On a worker, `call("module:function", *arguments)` returns the function's result, or a string that
# says why the worker's epi won't do. With None for the name, it only checks the version.
call = _make_call()


def _refusal(client: "Client", address: str, reason: str) -> InputError:
    name = client.scheduler_info(n_workers=-1)["workers"].get(address, {}).get("name", address)
    where = "" if name == address else f" at {address}"
    return InputError(f"the worker {shown(name)}{where} {reason}. Install that there, or retire it")


@contextmanager
def connected(cluster: object) -> Iterator["Client"]:
    """A client for `cluster`: an address, a client, or a cluster such as dask-jobqueue's."""
    address = getattr(cluster, "scheduler_address", cluster)
    if isinstance(address, str) and not re.fullmatch(r"(\w+://)?[^\s/]+[:/][\w/]*\d", address):
        raise InputError(f"cluster = {shown(address)}: give its scheduler, as tcp://HOST:PORT")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask: install epi with its extra "cluster"') from None
    if not isinstance(address, str | Client) or getattr(cluster, "asynchronous", False):
        raise InputError("cluster: give an address, or a synchronous Dask client or cluster")
    try:
        client = cluster
        if not isinstance(client, Client):
            client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    try:
        answers = client.run(call, None, on_error="ignore")
        for worker, reason in answers.items():
            if reason:
                raise _refusal(client, worker, reason)
        if not answers:
            warn("the cluster has no workers yet, so the study waits for some")
        yield client
    finally:
        if client is not cluster:
            client.close()


def result_of(future: "Future[Any]") -> Any:
    """What a `call` returned. If its worker was lost, Dask has already tried the task again."""
    from distributed import KilledWorker

    try:
        result = future.result()
    except KilledWorker:
        raise OSError("one batch ended every worker that tried it: do they lack memory?") from None
    except CancelledError:
        raise OSError("the Dask scheduler was lost, or it cancelled the work") from None
    if isinstance(result, str):
        raise _refusal(future.client, future.client.who_has([future])[future.key][0], result)
    return result
