"""The dashboard, the JSON API, metrics and health over HTTP. Starlette is imported only when a server starts."""

from stream_lsh._web.alerts import RecentAlerts
from stream_lsh._web.options import HttpOptions, Writing
from stream_lsh._web.server import HttpServer

__all__ = ["HttpOptions", "HttpServer", "RecentAlerts", "Writing"]
