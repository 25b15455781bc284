"""The fuzzer's checks, on the inputs that it starts from."""

import pytest

from tests.records.fuzz_targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_pass(name):
    check, seeds = TARGETS[name]
    for seed in seeds:
        check(seed)
