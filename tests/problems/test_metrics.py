"""Each metric is one file and one line."""

import pkgutil
import subprocess
import sys

from vrdist.base.metrics import METRICS
from vrdist.problems import metrics


def test_the_declared_metrics_are_those_that_have_a_file():
    files = {module.name for module in pkgutil.iter_modules(metrics.__path__)}
    assert files - {"base"} == METRICS.keys()
    for metric in METRICS.values():
        assert metric.needs in ("", "gradient", "optimum", "test")


def test_results_are_read_without_the_code_of_the_metrics():
    code = (
        "import sys, vrdist.analysis.measures, vrdist.analysis.results, vrdist.store\n"
        "assert not {'numba', 'scipy', 'vrdist.problems'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
