"""Who may call: bearer keys where they are set, and otherwise only this machine's own pages and programs."""

import hashlib
import hmac
import ipaddress
import logging
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evi_service.app.problems import ProblemError
from evi_service.worker.logs import without_message
from evi_service.worker.settings import Settings

# The owner of everything made while no keys are set.
OPEN_OWNER = "open"
_KEYED_PATHS = ("/v1/", "/metrics")
log = logging.getLogger("evi.api")


class Guard:
    """ASGI middleware. It puts the caller's identity in `request.state.owner`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._digests = [_digest(key.encode()) for key in settings.api_keys]
        self._hosts = {"localhost", *(host.lower() for host in settings.allowed_hosts)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = False

        async def send_marked(message: Message) -> None:
            nonlocal started
            if message["type"] == "http.response.start":
                started = True
                message["headers"] = [*message["headers"], (b"x-content-type-options", b"nosniff")]
            await send(message)

        try:
            scope.setdefault("state", {})["owner"] = self._owner(scope["path"], Headers(scope=scope))
            await self._app(scope, receive, send_marked)
        except ProblemError as refusal:
            await refusal.response()(scope, receive, send_marked)
        except Exception as error:  # the server would log its message, which may hold a user's data
            log.error("a request met an unexpected %s", without_message(error))
            if not started:
                problem = ProblemError(500, "The service met an error of its own. Its log has the details.")
                await problem.response()(scope, receive, send_marked)

    def _owner(self, path: str, headers: Headers) -> str | None:
        if not self._digests:
            self._require_same_site(path, headers)
            return OPEN_OWNER
        if not path.startswith(_KEYED_PATHS):
            return None
        scheme, _, key = headers.get("authorization", "").partition(" ")
        digest = _digest(key.strip().encode("latin-1"))
        # Digests have one length, and every one is compared, so the time taken tells nothing.
        if (
            not sum(hmac.compare_digest(digest, known) for known in self._digests)
            or scheme.lower() != "bearer"
        ):
            detail = "This service needs a valid key. Send the header `Authorization: Bearer <key>`."
            raise ProblemError(401, detail, headers={"WWW-Authenticate": "Bearer"})
        return digest[:32]

    def _require_same_site(self, path: str, headers: Headers) -> None:
        """A foreign page can reach loopback through the user's browser: directly, or by rebinding its name."""
        host = headers.get("host", "localhost").lower()
        if not self._is_ours(host):
            raise ProblemError(
                403,
                f"The host {host[:80]!r} is not one of this service's. Add its name to EVI_ALLOWED_HOSTS.",
            )
        origin = headers.get("origin")
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        embedded = (
            headers.get("sec-fetch-site") in ("cross-site", "same-site")
            and headers.get("sec-fetch-dest") != "document"
        )
        if foreign or (embedded and path.startswith(_KEYED_PATHS)):
            raise ProblemError(
                403, "A page from another origin may not use this service. Use its own page, or a program."
            )

    def _is_ours(self, host: str) -> bool:
        """An address cannot be rebound; a name must be known."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._hosts or bool(ipaddress.ip_address(name))
        except ValueError:
            return False


def _digest(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()
