"""The HTTP routes: who may call each, and how much they may send."""

import asyncio
import base64
import contextlib
import hmac
import re
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from pydantic import ValidationError
from pydantic_core import to_json
from starlette.requests import Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    Response,
)
from starlette.routing import Route, Router
from starlette.types import Receive, Scope, Send

from epi import corrections
from epi._kernel import KERNEL_VERSION, VERSION
from epi.errors import InputError
from epi.protocol import MAX_FILE_BYTES, MAX_MESSAGE_BYTES, PROTOCOL, SHA256, MalformedError
from epi.protocol.signing import HEADER, hashed
from epi.protocol.transport import receiving
from epi.studies.fit.steered import EARLIER
from epi_server import (
    admin,
    browser,
    dashboard,
    messages,
    metrics,
    networks,
    steering,
    studies,
    wheels,
)
from epi_server.core import Core
from epi_server.errors import RefusedError
from epi_server.hosts import Host
from epi_server.limits import BodyMemory, RateLimit, body_chunks
from epi_server.management import Management
from epi_server.project_messages import Steer
from epi_server.researchers import ADMIN, Caller
from epi_server.stored_files import require_fit_to_send
from epi_server.waiting import patiently

M = TypeVar("M", bound=messages.Message)
T = TypeVar("T")
Handler = Callable[[Request], Awaitable[Response]]
_NOT_IN_ADDRESS = re.compile(r"[^\w.:]")
_JOIN_BYTES = 4096
_PAGE_HEADERS = browser.HEADERS | {"cache-control": "no-store"}


def _address(request: Request) -> str:
    """The client's address, cleaned for logs and pages: a proxy's header can hold anything."""
    client = request.scope.get("client")
    return _NOT_IN_ADDRESS.sub("", client[0])[:45] if client else ""


def _token(request: Request) -> str:
    """The request's bearer token, or the password that a browser sends."""
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            return base64.b64decode(value).decode().partition(":")[2].strip()
    return value


def _parse(kind: type[M], body: bytearray) -> M:
    try:
        return kind.model_validate_json(body or b"{}")
    except ValidationError as error:
        # The refusal leaves out the field's value, which may be a secret.
        first = error.errors(include_input=False)[0]
        field = ".".join(map(str, first["loc"]))[:100] or "the message"
        rule = "use 1 to 100 printable characters" if field in ("name", "team") else first["msg"]
        raise RefusedError(400, f"{field}: {rule}") from None


class Routes:
    def __init__(self, core: Core, url: str) -> None:
        self._core, self._call = core, core.writer.call
        self.dashboard = dashboard.Dashboard(core, url)
        self._bodies = BodyMemory(total=4 * MAX_MESSAGE_BYTES)
        self._by_host = RateLimit(per_second=200, burst=1000)
        # A whole campus may join from behind one address, as after a power cut.
        self._joins = RateLimit(per_second=50, burst=2000)
        self._anonymous = RateLimit(per_second=5, burst=100)
        self._management = Management(core)
        self._submitting: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def _require_host(self, request: Request, address: str) -> Host:
        if not (host := self._core.hosts.by_token.get(hashed(_token(request)))):
            self._anonymous.take(address)
            raise RefusedError(401, "this volunteer is not known here")
        self._by_host.take(host.id)
        self._core.hosts.require_admitted(host, address)
        return host

    def _require_admin(self, request: Request) -> None:
        if not hmac.compare_digest(hashed(_token(request)), self._core.admin_token_hash):
            self._anonymous.take(_address(request))
            raise RefusedError(
                401, "the admin token is missing or wrong; it is in the server's admin.token"
            )

    async def _require_caller(self, request: Request) -> Caller:
        """The researcher whose token the request has, or the admin."""
        if (token := hashed(_token(request))) in self._core.researchers.issued:
            try:
                return await self._call_as(ADMIN, self._core.researchers.with_token, token)
            except RefusedError:
                self._anonymous.take(_address(request))
                raise
        if not hmac.compare_digest(token, self._core.admin_token_hash):
            self._anonymous.take(_address(request))
            raise RefusedError(
                401, "the token is missing or wrong; give a researcher's, or the admin token"
            )
        return ADMIN

    async def _message(self, request: Request, caller: Caller, kind: type[M]) -> M:
        async with self._bodies.reading(request, f"by {caller.name}", MAX_MESSAGE_BYTES) as body:
            return _parse(kind, body)

    async def _call_as(self, caller: Caller, job: Callable[..., T], *arguments: Any) -> T:
        try:
            as_caller = partial(self._core.projects.run_as, caller, job, *arguments)
            return await patiently(partial(self._call, as_caller))
        except RefusedError as refusal:
            if refusal.status == 503 and (trouble := self._management.trouble()):
                raise RefusedError(503, trouble, refusal.retry_after) from None
            raise

    async def join(self, request: Request) -> Response:
        self._joins.take(address := _address(request))
        body = bytearray().join([chunk async for chunk in body_chunks(request, _JOIN_BYTES)])
        message = _parse(messages.Join, body)
        signature = request.headers.get(HEADER, "")
        await self._core.signatures.check_request(message.public_key, signature, body)
        return await self._signed(await self._call(self._core.hosts.join, message, address))

    async def exchange(self, request: Request) -> Response:
        host, core = self._require_host(request, address := _address(request)), self._core
        async with self._bodies.reading(request, host.id, MAX_MESSAGE_BYTES) as body:
            signature = request.headers.get(HEADER, "")
            try:
                await core.signatures.check_request(host.public_key, signature, body)
            except MalformedError as error:
                await self._call(core.validation.record_damage, host.id, str(error))
                raise
            message = _parse(messages.Exchange, body)
            return await self._signed(await patiently(core.exchange, host.id, message, address))

    async def _signed(self, reply: dict[str, Any]) -> Response:
        body = to_json(reply)
        headers = {HEADER: await self._core.signatures.sign_reply(body)}
        return Response(body, headers=headers, media_type="application/json")

    async def network(self, request: Request) -> Response:
        host, core = self._require_host(request, _address(request)), self._core
        digest = _stored_path(core.folder.networks, request).name
        if not await patiently(partial(self._call, networks.may_fetch, core.studies, host, digest)):
            raise RefusedError(404, "there is no such file")
        await core.studies.networks.provide(digest)
        return _stored_file(core.folder.networks, request)

    async def file(self, request: Request) -> Response:
        caller, uploads = await self._require_caller(request), self._core.uploads
        path = _stored_path(self._core.folder.files, request)
        if request.method != "PUT":
            if not await self._call_as(caller, uploads.is_known_to, caller, path.name):
                raise RefusedError(404, "there is no such file")
            await require_fit_to_send(path)
            return _stored_file(self._core.folder.files, request)
        damaged = RefusedError(400, "the file does not have that checksum")
        uploads.arriving[path.name] += 1
        try:
            with receiving(path, path.name, damaged) as write:
                async for chunk in body_chunks(request, MAX_FILE_BYTES):
                    write(chunk)
            await self._call_as(caller, uploads.record, caller, path.name)
        finally:
            uploads.arriving -= Counter([path.name])
        return JSONResponse({})

    async def submit(self, request: Request) -> Response:
        caller = await self._require_caller(request)
        message = await self._message(request, caller, messages.Submit)
        if EARLIER in message.scenario:
            raise RefusedError(400, f"{EARLIER}: only `epi project steer` can set this key")
        # A repeat must wait for the first try, whose files the server may still be reading.
        key = f"{caller.id} {message.fingerprint or id(message)}"
        async with self._submitting.setdefault(key, asyncio.Lock()):
            return JSONResponse(await self._submit(caller, message))

    async def _submit(self, caller: Caller, message: messages.Submit) -> dict[str, Any]:
        if earlier := await self._call_as(caller, self._management.before_submitting, message):
            return earlier
        parts = (message.kind, message.title, message.scenario, message.files)
        with corrections.following(corrections.RULES) as met:
            study = await asyncio.to_thread(studies.begin, self._core.folder, *parts)
        await asyncio.to_thread(self._core.studies.networks.prepare, study)
        if met:
            # An earlier epi would fetch the study by its own rules. This key makes it refuse.
            message.scenario["provenance"] = study.scenario["provenance"]
        return await self._call_as(caller, self._management.submit, message, study)

    async def steer(self, request: Request) -> Response:
        caller = await self._require_caller(request)
        message = await self._message(request, caller, Steer)
        source = await self._call_as(caller, self._management.before_steering, message)
        ready = await asyncio.to_thread(
            steering.prepare, self._core.folder, source, message.changes
        )
        return JSONResponse(await self._call_as(caller, self._management.steer, message, ready))

    def admin_call(self, route: str, call: admin.Call) -> Handler:
        kind, job = call

        def guarded(message: Any) -> Any:
            # The owner is checked here, so that no call about a project can leave that out.
            if admin.names_a_project(route, kind) and route != "projects/create":
                self._core.projects.named(message.name)
            return job(message)

        async def endpoint(request: Request) -> Response:
            caller = await self._require_caller(request)
            if caller is not ADMIN and not admin.is_for_researchers(route, kind):
                raise RefusedError(403, "this needs the admin token, and not a researcher's")
            message = await self._message(request, caller, kind)
            return JSONResponse(await self._call_as(caller, guarded, message))

        return endpoint

    async def page(self, path: str, request: Request) -> Response:
        if path == "/admin":
            self._require_admin(request)
        else:
            self._anonymous.take(_address(request))
        asked = {**request.query_params, **request.path_params}
        template, content = await self._call(self.dashboard.content, path, asked)
        status = 404 if "missing" in content else 200
        return HTMLResponse(dashboard.render(template, content), status, _PAGE_HEADERS)

    async def wheel(self, request: Request) -> Response:
        self._anonymous.take(_address(request))
        folder, name = self._core.folder.wheels, request.path_params["name"]
        if all(wheel.name != name for wheel in wheels.offered(folder)):
            raise RefusedError(404, "this server offers no such wheel; its page has the command")
        headers = browser.HEADERS | {"cache-control": "no-cache"}
        return FileResponse(folder / name, 200, headers, "application/octet-stream", filename=name)

    async def static(self, request: Request) -> Response:
        return await asyncio.to_thread(browser.static_file, request)

    async def health(self, _: Request) -> Response:
        if self._core.writer.fault:
            raise RefusedError(503, "the server can't save anything at the moment", retry_after=2)
        return JSONResponse(
            {"status": "ok", "version": VERSION, "kernel": KERNEL_VERSION, "protocol": PROTOCOL}
        )

    async def metrics(self, request: Request) -> Response:
        self._anonymous.take(_address(request))
        text = await self._call(metrics.exposition, self._core)
        return PlainTextResponse(text, media_type="text/plain; version=0.0.4")


def _stored_path(folder: Path, request: Request) -> Path:
    if not re.fullmatch(SHA256, digest := str(request.path_params["sha256"])):
        raise RefusedError(404, "files go by their SHA-256")
    return folder / digest


def _stored_file(folder: Path, request: Request) -> Response:
    if not (path := _stored_path(folder, request)).is_file():
        raise RefusedError(404, "there is no such file")
    return FileResponse(path, media_type="application/octet-stream")


def _refusal(core: Core, request: Request, error: Exception) -> Response:
    if isinstance(error, InputError | MalformedError):
        error = RefusedError(400, str(error))
    if not isinstance(error, RefusedError):
        reason = getattr(error, "strerror", "")
        error = RefusedError(503, f"the server can't store files ({reason})", retry_after=5)
    headers = {"retry-after": str(error.retry_after)} if error.retry_after else {}
    if error.status == 401:
        from_browser = request.url.path == "/admin"
        headers["www-authenticate"] = 'Basic realm="epi"' if from_browser else "Bearer"
    body = to_json({"error": str(error)})
    if error.status in (403, 426):
        # A volunteer stops for good on these statuses, so it needs a signature to tell the server's
        # refusal from a proxy's.
        headers[HEADER] = core.signer.sign("reply", body)
    return Response(body, error.status, headers, "application/json")


@dataclass(frozen=True)
class _Endpoint:
    """Answers with a handler's response, or with its refusal. Starlette's application would do so
    through three more layers, which cost about as much as signing the reply."""

    core: Core
    handler: Handler

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        try:
            response = await self.handler(request)
        except (RefusedError, InputError, MalformedError, OSError) as error:
            response = _refusal(self.core, request, error)
        await response(scope, receive, send)


def create_app(core: Core, url: str) -> Router:
    core.storage.remove_drafts()
    routes = Routes(core, url)

    def route(path: str, handler: Handler, *methods: str) -> Route:
        return Route(path, _Endpoint(core, handler), methods=methods)

    return Router(
        [
            route("/v1/exchange", routes.exchange, "POST"),
            route("/v1/join", routes.join, "POST"),
            route("/v1/networks/{sha256}", routes.network, "GET"),
            route("/v1/projects/submit", routes.submit, "POST"),
            route("/v1/projects/steer", routes.steer, "POST"),
            *(
                route(f"/v1/{name}", routes.admin_call(name, call), "POST")
                for name, call in admin.calls(core).items()
            ),
            route("/v1/files/{sha256}", routes.file, "GET", "PUT"),
            *(route(path, partial(routes.page, path), "GET") for path in routes.dashboard.pages),
            route("/wheels/{name}", routes.wheel, "GET"),
            route("/static/{name}", routes.static, "GET"),
            route("/healthz", routes.health, "GET"),
            route("/metrics", routes.metrics, "GET"),
        ]
    )
