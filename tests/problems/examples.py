"""The files of docs/problems.md, and others like them."""

import re

import pytest

from vrdist.base.paths import PACKAGE

PAGE = PACKAGE.parent / "docs" / "problems.md"
needs_checkout = pytest.mark.skipif(not PAGE.exists(), reason="needs a checkout")

LOG_COSH = """
import numpy as np
from vrdist.plugin import Loss

class LogCosh(Loss):
    name = "log_cosh"
    smoothness = 1

    def value(self, z, y):
        return np.log1p(2 * np.square((np.exp((z - y) / 2) - np.exp((y - z) / 2)) / 2))

    def derivative(self, z, y):
        return np.tanh(z - y)

    def second_derivative(self, z, y):
        return 1 - np.tanh(z - y) ** 2
"""

SOFT_LABELS = """
import numpy as np
from scipy.special import expit
from vrdist.plugin import Loss

class SoftLabels(Loss):
    name = "soft_labels"
    label_range = 0, 1
    smoothness = 0.25

    def value(self, z, y):
        return y * np.logaddexp(0, -z) + (1 - y) * np.logaddexp(0, z)

    def derivative(self, z, y):
        return (1 - y) * expit(z) - y * expit(-z)

    def second_derivative(self, z, y):
        return expit(z) * expit(-z)
"""

# The largest weight in size. Its prox sorts, which no compiled step can.
LARGEST = """
import numpy as np
from vrdist.plugin import Regularizer

class Largest(Regularizer):
    name = "largest"

    def value(self, x):
        return 0.1 * np.abs(x).max()

    def prox(self, v, t):
        sizes = np.sort(np.abs(v).ravel())[::-1]
        level = max(np.max((np.cumsum(sizes) - 0.1 * t) / np.arange(1, v.size + 1)), 0)
        return np.clip(v, -level, level)
"""


def written(folder, name, *changes):
    """Save an example, with each pair of `changes` replaced, and return its path."""
    text = {"log_cosh": LOG_COSH, "soft_labels": SOFT_LABELS, "largest": LARGEST}.get(name)
    if text is None:
        blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
        (text,) = (block for block in blocks if f'name = "{name}"' in block)
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (folder / f"{name}.py").write_text(text, "utf-8")
    return str(folder / f"{name}.py")
