"""Life under a proxy's sub-path, which EVI_PUBLIC_URL names."""

from urllib.parse import unquote

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class UnderPrefix:
    """ASGI middleware. A path may come with the prefix or without, so a proxy need not strip it."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_prefixed(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if headers.get("location", "").startswith("/"):
                    headers["location"] = self._prefix + headers["location"]
            await send(message)

        if scope.get("path", "").startswith(f"{unquote(self._prefix)}/"):
            scope["path"] = scope["path"].removeprefix(unquote(self._prefix))
        await self._app(scope, receive, send_prefixed)
