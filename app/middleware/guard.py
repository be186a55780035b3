"""Who may call: bearer keys where they are set, and otherwise only this machine's own pages and programs."""

import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evi_service.app.problems import EXPECTED, ProblemError, unexpected
from evi_service.worker.settings import Settings

# The owner of everything made while no keys are set.
OPEN_OWNER = "open"
_KEYED_PATHS = ("/v1/", "/metrics")


class Guard:
    """ASGI middleware. It puts the caller's identity in `request.state.owner`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._digests = [_digest(key.encode()) for key in settings.api_keys]
        self._hosts = {"localhost", *(host.lower() for host in settings.allowed_hosts)}
        self._public_origin = None
        if settings.public_url is not None:
            public = urlsplit(str(settings.public_url))
            self._hosts.add(public.hostname or "")
            self._public_origin = f"{public.scheme}://{public.netloc}"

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
        except Exception as error:  # the server would log its message
            if started and isinstance(error.__cause__, EXPECTED):
                return  # a download's job was deleted, or the store went: the client sees it cut short
            problem = unexpected(error)
            if not started:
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
        own = (f"http://{host}", f"https://{host}", self._public_origin)
        foreign = origin is not None and origin.lower() not in own
        embedded = (
            headers.get("sec-fetch-site") in ("cross-site", "same-site")
            and headers.get("sec-fetch-dest") != "document"
        )
        if foreign or (embedded and path.startswith(_KEYED_PATHS)):
            raise ProblemError(
                403,
                "A page from another origin may not use this service. Use its own page, or a program. "
                "Behind a proxy, set EVI_PUBLIC_URL to the address that the browser shows.",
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
