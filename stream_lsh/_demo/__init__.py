"""The `demo` command's parts: a model-written sample of news (sample.py), and a service to play it to (service.py)."""
