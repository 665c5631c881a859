"""A brief run of the fuzzer, and proof that it finds what it looks for."""

from collections import Counter

import pytest

from tests.fuzz import stand_ins
from tests.fuzz.compare import compare
from tests.fuzz.grammar import generate


def test_generated_methods_mean_what_python_means():
    stages, reusing = Counter(), 0
    for seed in range(60):
        result = compare(generate(seed), with_numba=False)
        assert not result.fault, f"{generate(seed)}\n{result.fault}"
        stages[result.stage] += 1
        reusing += result.reused > 0
    assert stages["packed"] >= 20
    assert reusing >= 20


@pytest.mark.parametrize(
    ("error", "finding"),
    [(lambda width: 1e-7, "compiled: self."), (lambda width: 1e-14 * (width > 1), "packed: self.")],
)
def test_a_small_fault_in_a_kernel_is_found(monkeypatch, error, finding):
    def weigh(draws, i, change):
        return change / stand_ins.value_of(draws.batch) * (1 + error(change.shape[-1]))

    monkeypatch.setitem(stand_ins.NAMES, "weigh", weigh)
    faults = (compare(generate(seed), with_numba=False).fault for seed in range(60))
    assert next(filter(None, faults)).startswith(finding)
