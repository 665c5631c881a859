"""A class of a script, written as a file: the same behaviour, and a hash of its meaning."""

import itertools
import linecache
import sys

import pytest

from vrdist import VrdistError
from vrdist.runtime.registry import find_method, load_method
from vrdist.usercode.class_file import class_file
from vrdist.usercode.code import read_code

SCRIPT = '''
import functools, math
import numba, numpy as np, scipy.special
from math import sqrt
import nearby
from vrdist.plugin import SAMPLED, Method, Parameter, smoothness

RATE, TABLE, UNUSED = 0.5, np.arange(3.0), object()

def doubled(f):
    @functools.wraps(f)
    def wrapper(*arguments):
        return 2 * f(*arguments)
    return wrapper

def factorial(n, one=RATE * 2):
    return one if n < 2 else n * factorial(n - 1)

@numba.njit
def jitted(x):
    return x + RATE

class Base(Method):
    """A docstring
    of two lines."""
    name = "base"
    parameters = (*SAMPLED, smoothness(), Parameter("step", lambda p: RATE / p.L, "the step"))

    def epoch(self):
        return self.x0

    @staticmethod
    @doubled
    def three():
        return 3

    @classmethod
    def values(cls):
        text = """a
    b"""
        return [cls.three(), cls.four(), text, sqrt(math.pi), scipy.special.expit(1), TABLE.sum()]

def make(shift):
    class Mine(Base):
        name = "mine"
        limits = {"high": np.inf, "words": {"b", "a"}}

        @staticmethod
        @doubled
        def four():
            return 4

        @classmethod
        def values(cls):
            own = [factorial(4), jitted.py_func(1), nearby.VALUE, shift, cls.limits, cls.late]
            return super().values() + own

        def fail(self):
            x = 1
            return x / 0
    return Mine

Mine = make(7)
Mine.late = "set afterwards"
'''
_numbers = itertools.count()


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Return a function that runs a script, and gives its class `Mine`."""
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "nearby.py").write_text("VALUE = 11")

    def run(text):
        path = tmp_path / f"script{next(_numbers)}.py"
        path.write_text(text)
        names = {"__name__": "__main__", "__file__": str(path)}
        exec(compile(text, path, "exec"), names)
        return names["Mine"]

    yield run
    sys.modules.pop("nearby", None)


def version(kind):
    return find_method(class_file(kind)).version


def test_the_copy_behaves_as_the_class_does(define):
    live = define(SCRIPT)
    copy = load_method(find_method(class_file(live)))
    assert copy is not live
    assert (copy.name, copy.values()) == ("mine", live.values())
    problem = type("Problem", (), {"L": 4})
    assert [each.default(problem) for each in copy.parameters[-2:]] == [4, 0.125]


def test_only_a_change_of_meaning_changes_the_version(define, tmp_path):
    first = version(define(SCRIPT))
    for old, new in [
        ("import nearby", "# a comment\n\nimport nearby"),
        ("A docstring", "Another"),
        ('"the step"', '"a step"'),
        ("object()", "1"),
    ]:
        assert version(define(SCRIPT.replace(old, new))) == first, old
    edits = [
        ("= 0.5", "= 0.25"),
        ("arange(3.0)", "arange(4.0)"),
        ("make(7)", "make(8)"),
        ("n < 2", "n < 3"),
        ("x + RATE", "x - RATE"),
        ("2 * f", "3 * f"),
        ("/ p.L", "* p.L"),
        ("set afterwards", "changed"),
    ]
    versions = {version(define(SCRIPT.replace(old, new))) for old, new in edits}
    (tmp_path / "nearby.py").write_text("VALUE = 12")
    assert len({first, *versions, version(define(SCRIPT))}) == len(edits) + 2


def test_an_error_names_the_line_of_the_script(define):
    code = read_code(class_file(define(SCRIPT)), "method")
    with pytest.raises(ZeroDivisionError) as caught:
        code.load().Mine.fail(None)
    line = SCRIPT.split("\n").index("            return x / 0") + 1
    assert code.explain(caught.value).endswith(
        f".py, line {line}: ZeroDivisionError: division by zero"
    )
    assert code.explain(caught.value).startswith("script")


def test_a_script_that_was_edited_while_it_ran_is_not_taken_for_the_class(define, tmp_path):
    live = define(SCRIPT)
    (path,) = tmp_path.glob("script*.py")
    path.write_text(SCRIPT.replace("return 4", "return 5"))
    linecache.clearcache()
    with pytest.raises(VrdistError, match=r"has changed since .*four was defined"):
        class_file(live)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("import threading; RATE = threading.Lock()", "`RATE` is or holds a lock"),
        ("TABLE = np.zeros(2_000_000)", "`TABLE` takes over"),
        ("Mine.epoch = eval('lambda self: 0')", "no source of <lambda>"),
    ],
)
def test_what_cannot_be_sent_is_named(define, more, words):
    with pytest.raises(VrdistError, match=words):
        class_file(define(SCRIPT + more))


SETTINGS = """
import dataclasses, functools, logging, threading
import numpy as np

STEP, TABLE, OPTIONS = 0.001, np.ones(2), {"steps": [1.0]}
HALF = STEP / 2
rng, lock = np.random.default_rng(), threading.Lock()

class Defaults:
    step = 1.0

@dataclasses.dataclass
class Config:
    step: float = 2.0

config = Config()

def step():
    with lock:
        log.debug("a step")
        return STEP

log = logging.getLogger(__name__)

class Knob:
    value = property(lambda self: STEP, lambda self, value: None)

def by_name(name):
    return globals()[name]

def scaled():
    return scaled.factor
scaled.factor = 1

@functools.singledispatch
def same(x):
    return x
"""
USING_SETTINGS = """
import settings, lab.inner
from vrdist.plugin import Method

class Mine(Method):
    name = "mine"

    def epoch(self):
        return self.x0

    @staticmethod
    def value():
        return {}
"""


@pytest.fixture
def using(define, tmp_path):
    """Return a function that makes a class whose `value` is an expression, and runs a statement."""
    (tmp_path / "settings.py").write_text(SETTINGS)
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "__init__.py").write_text("")
    (tmp_path / "lab" / "inner.py").write_text(
        "import settings\nSHARE = 1\ndef step(): return SHARE * settings.step()\n"
        "def late():\n    from settings import STEP\n    return STEP"
    )
    yield lambda expression, statement="": define(USING_SETTINGS.format(expression) + statement)
    for name in "settings", "lab", "lab.inner":
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("expression", "statement", "value"),
    [
        ("settings.STEP, settings.HALF", "settings.STEP = 0.05", (0.05, 0.0005)),
        ("settings.step()", "settings.STEP = 0.05", 0.05),
        ("lab.inner.step()", "settings.STEP, lab.inner.SHARE = 0.25, 2", 0.5),
        ("getattr(lab.inner, 'share'.upper())", "lab.inner.SHARE = 3", 3),
        ("lab.inner.late()", "settings.STEP = 0.05", 0.05),
        ("settings.Knob().value", "settings.STEP = 0.05", 0.05),
        ("settings.NEW", "settings.NEW = 3", 3),
        ("settings.OPTIONS['steps'][0]", "settings.OPTIONS['steps'][0] = 4.0", 4),
        ("settings.TABLE.sum()", "settings.TABLE[0] = 4", 5),
        ("settings.Defaults().step", "settings.Defaults.step = 6.0", 6),
        ("settings.step()", "settings.HALF = 7; settings.step = lambda: settings.HALF", 7),
    ],
)
def test_a_value_set_on_the_users_module_is_used(using, expression, statement, value, capsys):
    before = version(using(expression))
    assert capsys.readouterr().err == ""
    changed = find_method(class_file(using(expression, statement)))
    assert load_method(changed).value() == value
    assert changed.version != before
    assert "Mine runs with its present value" in capsys.readouterr().err


def test_a_function_that_looks_up_its_globals_sees_the_present_ones(using):
    changed = class_file(using("settings.by_name('STEP')", "settings.STEP = 0.05"))
    assert load_method(find_method(changed)).value() == 0.05


def test_what_the_class_cannot_read_leaves_its_version_alone(using):
    expression = "settings.step() + settings.same(settings.config.step) + Method.rng"
    before = version(using(expression))
    others = "settings.rng.random(); settings.same(1); settings.TABLE = None; settings.STEP = 1e-3"
    assert version(using(expression, others)) == before


def test_a_changed_value_that_cannot_be_sent_is_named(using):
    with pytest.raises(VrdistError, match=r"`settings\.config` is not what settings\.py gives it"):
        class_file(using("settings.config.step", "settings.config.step = 3.0"))
    with pytest.raises(VrdistError, match=r"`settings\.scaled` is not what"):
        class_file(using("settings.scaled()", "settings.scaled.factor = 2"))
