"""Reads request bodies, within limits."""

from typing import Any

from fastapi import Request
from starlette.requests import ClientDisconnect

from app.api.problems import BodyTooLarge, MalformedBody, WrongMediaType
from app.core.faults import InvalidInput
from app.services.documents import MAX_JSON_BYTES, read_json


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


class JsonRequest(Request):
    """A request whose JSON body has passed our checks, which FastAPI's own parser does not make."""

    _raw: bytes
    _document: Any

    @classmethod
    async def read(cls, request: Request) -> "JsonRequest":
        checked = cls(request.scope, request.receive)
        checked._raw = await read_body(request, MAX_JSON_BYTES)
        if not checked._raw:
            return checked
        kind = media_type(request)
        if kind != "application/json" and not (kind.startswith("application/") and kind.endswith("+json")):
            raise WrongMediaType("unsupported_media_type", "Send JSON, with Content-Type: application/json.")
        try:
            checked._document = read_json(checked._raw)
        except InvalidInput as error:
            raise MalformedBody("malformed_json", str(error), *error.faults) from None
        return checked

    async def body(self) -> bytes:
        return self._raw

    async def json(self) -> Any:
        return self._document
