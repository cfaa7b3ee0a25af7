"""A volunteer that speaks the protocol step by step, and returns false results when told to."""

import json
from contextlib import closing, suppress
from typing import Any

import httpx
import numpy as np

from epi import _kernel
from epi.batch import Plan, evaluate
from epi.protocol import JoinLink, batches, to_base64
from epi.protocol.signing import HEADER, Signer, hashed, host_id, new_secret


class Liar:
    def __init__(self, link: JoinLink) -> None:
        self._signer, token = Signer(new_secret()), new_secret()
        self.id, self.lies = host_id(self._signer.public_key), 0
        self._client = httpx.Client(
            base_url=f"{link.url}/v1/",
            headers={"authorization": f"Bearer {token}"},
            trust_env=False,
            timeout=30,
        )
        keys = {"server_key": link.server_key, "public_key": self._signer.public_key}
        facts = {"name": "liar", "platform": "script", "invitation": link.invitation}
        self._post("join", keys | facts | {"token_sha256": hashed(token)}).raise_for_status()

    def _post(self, route: str, message: dict[str, Any]) -> httpx.Response:
        body = json.dumps(message).encode()
        signature = {HEADER: self._signer.sign("request", body)}
        return self._client.post(route, content=body, headers=signature)

    def _exchange(self, **fields: Any) -> dict[str, Any]:
        versions = {"version": _kernel.VERSION, "kernel": _kernel.KERNEL_VERSION}
        host = {"dialect": _kernel.DIALECT, "nonce": "n", "cores": 1, "memory": 10**9, "want": 0}
        return dict(self._post("exchange", versions | host | fields).json())

    def work(self, *, honestly: bool) -> None:
        """Do one unit, if the server gives one. A lie passes the server's checks of sense."""
        for unit in self._exchange(want=1).get("units", []):
            batch = batches.decode(unit["batch"], lambda spec, _: Plan(spec, None))
            outcome = evaluate(batch, _kernel.Pool(1, 10**9))
            truth = batches.to_bytes(outcome)
            if not honestly and batch.keep == "loss":
                outcome[:] = (np.inf, 0)
            elif not honestly:
                outcome[:, 0] += 1
            data = batches.to_bytes(outcome)
            result = {"lease": unit["lease"], "seconds": unit["seconds"]}
            result |= {"outcome": to_base64(batches.deflate(data))}
            reply = self._exchange(results=[result | {"sha256": batches.checksum(data)}])
            self.lies += data != truth and "stored" in reply.get("results", {}).values()

    def leave(self) -> None:
        with closing(self._client), suppress(httpx.HTTPError):
            self._exchange(leaving=True)
