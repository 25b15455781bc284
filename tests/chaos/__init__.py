"""The chaos run: real workers on real servers, struck by random faults, then judged from their topics.

Start at `scenario.Scenario`. It draws on `feed` for input, `workers` for processes and `checker` for the result.
"""
