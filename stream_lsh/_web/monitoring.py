"""/metrics, /healthz and /readyz. A worker answers these without touching the database."""

from prometheus_client import REGISTRY, CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from stream_lsh._errors import StreamLshError
from stream_lsh._metrics import Health
from stream_lsh._web.gateway import Gateway


def monitoring_routes(gateway: Gateway, registry: CollectorRegistry | None, health: Health | None) -> list[Route]:
    async def metrics(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry or REGISTRY), media_type=content_type)

    async def live(_: Request) -> Response:
        return _answer(health.live() if health else None)

    async def ready(_: Request) -> Response:
        if health:
            return _answer(health.ready())
        try:
            caught_up = await gateway.read(lambda reader: reader.stories.follow(), within=0.9)
        except (StreamLshError, HTTPException):
            # Anyone may ask, so the database's name stays out of it.
            return _answer("the store cannot be read")
        return _answer(None if caught_up or not gateway.loading else "reading the index")

    return [Route("/metrics", metrics), Route("/healthz", live), Route("/readyz", ready)]


def _answer(fault: str | None) -> Response:
    return PlainTextResponse(f"{fault or 'ok'}\n", 503 if fault else 200)
