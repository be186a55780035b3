"""EVI_REDIS_URL, read once for every client. No message here repeats the URL, which may hold a password."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from redis.connection import parse_url

# A store that does not answer in this time counts as down.
TIMEOUT_SECONDS = 3.0

_SENTINEL_PORT = 26379
_EVERYWHERE = {
    *("db", "username", "password", "client_name", "protocol", "health_check_interval"),
    *("socket_timeout", "socket_connect_timeout", "socket_read_size"),
}
_TCP = {"socket_keepalive"}
_TLS = {
    *("ssl_cert_reqs", "ssl_check_hostname", "ssl_ca_certs", "ssl_ca_path", "ssl_ca_data", "ssl_certfile"),
    *("ssl_keyfile", "ssl_password", "ssl_ciphers", "ssl_min_version"),
    *("ssl_include_verify_flags", "ssl_exclude_verify_flags"),
}
# A URL is often shared with other programs. The service must decide these for itself.
_IGNORED = {
    *("decode_responses", "encoding", "encoding_errors", "legacy_responses", "lib_name", "lib_version"),
    *("max_connections", "timeout", "retry_on_timeout", "retry_on_error"),
}
_FORMS = (
    "Write it as redis://user:password@host:6379/0 or redis+sentinel://user:password@host1,host2/name/0, "
    "with any of / ? # [ ] % in a password percent-encoded."
)


class AddressError(ValueError):
    """The URL cannot be used."""


@dataclass(frozen=True)
class Address:
    options: dict[str, Any] = field(repr=False)  # of a redis-py connection
    tls: bool
    sentinels: list[tuple[str, int]]
    primary_name: str
    sentinel_options: dict[str, Any] = field(repr=False)


def read_address(url: str) -> Address:
    try:
        return _read(url)
    except AddressError:
        raise
    except ValueError:
        raise AddressError(_FORMS) from None


def _read(url: str) -> Address:
    parts = urlsplit(url)
    scheme, _, sentinel = parts.scheme.partition("+")
    query = dict(parse_qsl(parts.query))
    if parts.fragment or any("@" in name for name in query) or ("@" in parts.path and scheme != "unix"):
        raise ValueError  # a password was cut in two
    if query.pop("ssl", "").lower() in ("true", "1", "yes") and scheme == "redis":
        scheme = "rediss"
    login = {name: query.pop(f"sentinel_{name}", None) for name in ("username", "password") if sentinel}
    known = _EVERYWHERE | (set() if scheme == "unix" else _TCP)
    for name in set(query) - known - _IGNORED - _TCP:
        if name not in _TLS:
            shown = "an option" if "@" in parts.query else f"the option {quote(name)[:40]}"
            raise AddressError(f"It has {shown} that is not known. Remove it.")
        if scheme != "rediss":
            raise AddressError(f"It has the option {name}, but no TLS. Begin it with rediss.")
    if "ssl_cert_reqs" in query:  # Celery's manual spells it CERT_REQUIRED
        query["ssl_cert_reqs"] = query["ssl_cert_reqs"].lower().removeprefix("cert_")
        if query["ssl_cert_reqs"] not in ("none", "optional", "required"):
            raise AddressError("Its ssl_cert_reqs must be required, optional or none.")

    netloc, path, primary_name, sentinels = parts.netloc, parts.path, "", []
    if sentinel:
        user, at, hosts = netloc.rpartition("@")
        places = [urlsplit(f"//{host}") for host in hosts.split(",")]
        sentinels = [(place.hostname or "localhost", place.port or _SENTINEL_PORT) for place in places]
        primary_name, _, database = path.removeprefix("/").partition("/")
        netloc, path = f"{user}{at}primary", f"/{database}"
    if (sentinel and not primary_name) or (scheme != "unix" and not (path.strip("/") or "0").isdecimal()):
        raise ValueError
    kept = urlencode({name: value for name, value in query.items() if name in known | _TLS})
    options: dict[str, Any] = parse_url(f"{scheme}://{netloc}{path}?{kept}")  # type: ignore[no-untyped-call]
    options.pop("connection_class", None)
    if options.get("protocol", 3) not in (2, 3) or (scheme == "unix" and not path):
        raise ValueError
    return Address(
        {"db": 0, "socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS} | options,
        scheme == "rediss",
        sentinels,
        unquote(primary_name),
        login | {name: value for name, value in options.items() if name in _TLS},
    )
