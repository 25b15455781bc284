"""Runs the engine's SQL side in a child process, so that it does not share a GIL with decoding and sketching.

The parent sends batches down a pipe, and the child commits each and answers with its outcome. The child ends as soon
as the pipe closes, so it cannot outlive a parent that is killed. Only `dedupe` uses this; the Python API starts no
process. Start at parent.py.
"""
