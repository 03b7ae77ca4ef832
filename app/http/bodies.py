"""Reads request bodies, within limits."""

from collections.abc import AsyncGenerator
from typing import Any

from fastapi import Request
from starlette.requests import ClientDisconnect

from app.core.faults import InvalidInput
from app.http.statuses import BodyTooLarge, MalformedBody, WrongMediaType
from app.services.json_input import MAX_JSON_BYTES, read_json


async def read_body(request: Request, limit: int) -> bytes:
    too_large = BodyTooLarge("body_too_large", f"The body is larger than the limit of {limit:,} bytes.")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise too_large
    except ClientDisconnect:
        raise MalformedBody("incomplete_body", "The connection closed before the body ended.") from None
    return bytes(body)


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


class ReadRequest(Request):
    """A request whose body has been read within its limit."""

    def __init__(self, request: Request, raw: bytes, document: Any = None) -> None:
        super().__init__(request.scope, request.receive)
        self._raw, self._document = raw, document

    async def stream(self) -> AsyncGenerator[bytes, None]:
        yield self._raw

    async def json(self) -> Any:
        return self._document


async def with_json_read(request: Request) -> ReadRequest:
    """The JSON passes our checks, which FastAPI's own parser does not make."""
    raw = await read_body(request, MAX_JSON_BYTES)
    if not raw:
        return ReadRequest(request, raw)
    kind = media_type(request)
    if kind != "application/json" and not (kind.startswith("application/") and kind.endswith("+json")):
        raise WrongMediaType("unsupported_media_type", "Send JSON, with Content-Type: application/json.")
    try:
        return ReadRequest(request, raw, read_json(raw))
    except InvalidInput as error:
        raise MalformedBody("malformed_json", str(error), *error.faults) from None
