"""The dashboard, the JSON API, metrics and health over HTTP. Starlette is imported only when a server starts.

`server.py` starts it all, and `app.py` lists the routes. An *operation* is a route of the API that only reads; it runs
on the `Gateway`'s thread. Documents sent to the API are judged on the `Writer`'s. The page is in static/: plain
modules without a build step, which start at main.js.
"""

from stream_lsh._web.alerts import RecentAlerts
from stream_lsh._web.options import HttpOptions, Writing
from stream_lsh._web.server import HttpServer

__all__ = ["HttpOptions", "HttpServer", "RecentAlerts", "Writing"]
