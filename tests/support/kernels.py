"""Compiles the usual kernels once, so that tests that run side by side do not each do it."""

from concurrent.futures import ProcessPoolExecutor

from stream_lsh._engine import warm_up
from stream_lsh._settings import resolve_settings

if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm_up, [resolve_settings({"preset": preset}, None) for preset in ("copies", "news")]))
