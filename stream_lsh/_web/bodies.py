"""Reads the body of a request, within a limit."""

import json

from starlette.exceptions import HTTPException
from starlette.requests import Request


def declared_size(request: Request, limit: int, advice: str) -> int:
    """The most bytes that the body can have, known before it is read. More than `limit` is refused."""
    size = int(request.headers.get("content-length", limit))
    if size > limit:
        raise _too_large(limit, advice)
    return size


async def read_body(request: Request, limit: int, advice: str) -> bytes:
    declared_size(request, limit, advice)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise _too_large(limit, advice)
    return bytes(body)


def parse_json(body: bytes, example: str) -> object:
    # Unlike msgspec, the standard parser takes lone surrogates, which ids and texts may hold.
    try:
        return json.loads(body)
    except (ValueError, RecursionError) as error:
        raise HTTPException(400, f"the body is not JSON ({error}); send, for example, {example}") from None


def _too_large(limit: int, advice: str) -> HTTPException:
    return HTTPException(413, f"the body exceeds {limit >> 20} MiB; {advice}")
