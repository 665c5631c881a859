"""The readers that every part which takes a user's values shares."""

import math

import numpy as np
import pytest

from vrdist.base.checks import flag, positive, read_as, several, whole, word
from vrdist.base.errors import ConfigError

CASES = {
    "flag": (flag, [(False, False)], [0, "true"]),
    "positive": (positive, [(2, 2.0), (np.float32(0.5), 0.5)], [0, True, "1", math.inf, math.nan]),
    "whole": (whole(1, 3), [(2.0, 2), (np.int64(3), 3)], [0, 4, 1.5, True, "2", math.nan]),
    "word": (word("a", "b"), [("b", "b")], ["c", 1]),
    "several": (several(word("ab")), [("ab", ("ab",)), ([], ())], [["ab", "c"], {"ab": 1}]),
    "some": (several(positive, may_be_empty=False), [(range(1, 3), (1.0, 2.0))], [[]]),
}


@pytest.mark.parametrize(("read", "good", "bad"), CASES.values(), ids=CASES)
def test_a_reader_gives_one_form_or_refuses(read, good, bad):
    for given, expected in good:
        assert repr(read_as("`key`", given, read, "right")) == repr(expected)
    for given in bad:
        with pytest.raises(ConfigError) as caught:
            read_as("`key`", given, read, "right")
        assert str(caught.value) == f"`key` must be right, not {given!r}."
