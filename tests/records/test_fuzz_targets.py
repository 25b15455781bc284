"""The fuzzer's checks, on the inputs that it starts from and on those with which it has made them fail."""

import pytest

from tests.records.fuzz_targets import TARGETS

FINDINGS = []


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_pass(name):
    check, seeds = TARGETS[name]
    for seed in seeds:
        check(seed)


@pytest.mark.parametrize(("name", "data"), FINDINGS, ids=lambda value: ascii(value)[:40])
def test_the_findings_pass(name, data):
    check, _ = TARGETS[name]
    check(data)
