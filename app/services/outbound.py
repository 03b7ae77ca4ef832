"""The only way out: a POST to a host that the operator has listed, bounded in time and size, with no redirects."""

import asyncio
import ssl
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated

import httpx
from pydantic import Field

from app import __version__
from app.core.faults import Fault, refuse
from app.settings import Settings

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_DEFAULT_PORTS = {"https": 443, "http": 80}

Url = Annotated[str, Field(strict=True, min_length=1, max_length=2000)]


class OutboundFailure(Exception):
    """The message holds no part of the URL but its host, and nothing that was sent."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    retry_after: str | None = None


def _url_faults(text: str, settings: Settings) -> Iterator[str]:
    try:
        url = httpx.URL(text)
        host, port = url.host, url.port or _DEFAULT_PORTS.get(url.scheme)
    except (httpx.InvalidURL, ValueError):
        yield "Not a valid URL."
        return
    bracketed = f"[{host}]" if ":" in host else host
    if url.scheme not in _DEFAULT_PORTS or not host or not 0 < (port or 0) < 65536:
        yield "Must be an https URL."
    elif url.userinfo:
        yield "Must not hold a user name or a password."
    elif {bracketed, f"{bracketed}:{port}"}.isdisjoint(settings.outbound_hosts):
        yield f"The operator has not listed {bracketed} in DOSEWARD_OUTBOUND_HOSTS."
    elif url.scheme == "http" and host not in _LOOPBACK:
        yield "Must use https, unless it is on this machine."


def require_allowed_url(url: str, settings: Settings) -> None:
    """Raises InvalidInput against the field `url`."""
    refuse(Fault(("url",), detail) for detail in _url_faults(url, settings))


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


def post(url: str, body: bytes, headers: Mapping[str, str], settings: Settings, max_bytes: int) -> Reply:
    """With `max_bytes` of 0 the answer's body is not read. The host is checked again, as the list may have changed."""
    for detail in _url_faults(url, settings):
        raise OutboundFailure(detail)
    host, seconds = httpx.URL(url).host, settings.outbound_timeout_seconds
    try:
        # Async only for its deadline: a time-out for each read would let a trickle go on for ever.
        return asyncio.run(asyncio.wait_for(_post(url, body, headers, max_bytes), seconds))
    except TimeoutError:
        raise OutboundFailure(f"{host} did not answer within {seconds:g} s.") from None
    except httpx.ConnectError as error:
        raise OutboundFailure(f"Could not connect to {host}: {error}") from None
    # The last two come from a malformed Location, which httpx parses even though it does not follow it.
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise OutboundFailure(f"The exchange with {host} broke off ({type(error).__name__}).") from None


async def _post(url: str, body: bytes, headers: Mapping[str, str], max_bytes: int) -> Reply:
    # Uncompressed, so that the limit on size is a limit on memory.
    own = {"User-Agent": f"Doseward/{__version__}", "Accept-Encoding": "identity"}
    async with (
        httpx.AsyncClient(verify=_tls(), trust_env=False, follow_redirects=False, timeout=None) as client,
        client.stream("POST", url, content=body, headers={**own, **headers}) as response,
    ):
        content = bytearray()
        if max_bytes:
            async for chunk in response.aiter_raw():
                content += chunk
                if len(content) > max_bytes:
                    raise OutboundFailure(f"The answer is larger than the limit of {max_bytes:,} bytes.")
        return Reply(response.status_code, bytes(content), response.headers.get("retry-after"))
