"""What a traced step sees in place of `self`, of the objects that it holds, and of its globals.

A formula is traced once and run many times, so whatever else the step does would happen only once.
A user's function is therefore run as a copy whose globals are stand-ins. They hand on what is known
to have no effect and no chance, and refuse the rest.
"""

from __future__ import annotations

import builtins
import collections
import enum
import functools
import inspect
import numbers
import sys
from collections.abc import Callable, Hashable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import NUMBER, Op, Untraceable
from vrdist.compiler.steps import numpy_functions, python_functions
from vrdist.compiler.steps.batch import OWN_METHODS
from vrdist.compiler.steps.bytecode import OUTSIDE, require_traceable
from vrdist.compiler.steps.chance import TracedGenerator
from vrdist.compiler.steps.operand import Operand
from vrdist.compiler.steps.tracer import StepTracer, running_line
from vrdist.compiler.steps.values import Matrix, Value, converted, enter, read

_GLOBAL = "global"  # begins the path of whatever the step did not reach through `self`
_PURE_MODULES = "numpy", "math", "operator", "_operator", "_functools", "scipy.special"
_CHANCE = "a compiled step cannot use a global random generator; use self.rng, which is seeded too"
_NOT_IN_STEPS = "charge converged draw objective objective_and_gradient row_gradient steps"


def _is_ours(thing: object) -> bool:
    return (getattr(thing, "__module__", None) or "").startswith("vrdist.")


class StandIn:
    """Stands in for an object that the step may read and not change."""

    _owner_: Any
    _tracer_: StepTracer
    _path_: Hashable

    def __init__(self, owner: object, tracer: StepTracer, path: Hashable) -> None:
        vars(self).update(_owner_=owner, _tracer_=tracer, _path_=path)

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for super() and isinstance
        return type(self._owner_)

    def __getattr__(self, name: str) -> Any:
        declared = self._declared_(name)
        if isinstance(declared, property) and declared.fget:  # it may read vectors that change
            return _traced(declared.fget, self._tracer_)(self)
        value = getattr(self._owner_, name)
        if inspect.ismethod(value) and value.__self__ is self._owner_:
            return self._bound_(value.__func__)
        return stand_in(value, self._tracer_, (self._path_, name))

    def _declared_(self, name: str) -> object:
        classes = type(self._owner_).__mro__
        return next((vars(each)[name] for each in classes if name in vars(each)), None)

    def _bound_(self, function: Callable[..., object]) -> Callable[..., object]:
        return MethodType(_traced(function, self._tracer_), self)

    def __setattr__(self, name: str, value: object) -> None:
        raise Untraceable(f"a compiled step cannot set `{name}` here; set an attribute of `self`")

    def _refuse_(self, *_: object, **__: object) -> NoReturn:
        what = getattr(self._owner_, "__name__", type(self._owner_).__name__)
        raise Untraceable(f"a compiled step cannot use `{what}` in this way; use NumPy's arrays")

    def __call__(self, *args: object, **options: object) -> object:
        if not isinstance(call := self._declared_("__call__"), FunctionType):
            self._refuse_()
        return self._bound_(call)(*args, **options)

    __getitem__ = __iter__ = __next__ = __eq__ = __ne__ = __str__ = _refuse_

    def __bool__(self) -> bool:
        return bool(self._owner_)


class TracedSelf(StandIn):
    """Stands in for the method, on one path through its step."""

    _seen_: set[str]  # the attributes whose old values the step needs, on any path
    _values_: dict[str, object]  # what this path has read or set
    _written_: dict[str, Value]

    def __init__(self, tracer: StepTracer, seen: set[str]) -> None:
        super().__init__(tracer.owner, tracer, None)
        kind = type(tracer.owner)
        if hasattr(kind, "__getattr__") or kind.__setattr__ is not object.__setattr__:
            raise Untraceable("a compiled step cannot follow `__getattr__` or `__setattr__`")
        vars(self).update(_seen_=seen, _values_={}, _written_={})

    def __getattr__(self, name: str) -> Any:
        if name in self._values_:
            return self._values_[name]
        tracer, declared = self._tracer_, self._declared_(name)
        is_given = name not in vars(self._owner_) and _is_ours(declared)
        self._seen_.add(name)
        if is_given and name == "k":
            return Value(tracer.record(NUMBER, Op.STEP_NUMBER), (), int)
        if isinstance(declared, functools.cached_property):
            raise Untraceable(f"a compiled step cannot read the cached property `{name}`")
        value = super().__getattr__(name)
        if is_given and name == "x0":  # Each read gives a fresh array.
            return converted(value, value.kind)
        if not isinstance(declared, property):
            self._values_[name] = value
        return value

    def _bound_(self, function: Callable[..., object]) -> Callable[..., object]:
        if (function.__module__ or "").startswith("vrdist.contract."):
            if function.__name__ in OWN_METHODS:
                return functools.partial(OWN_METHODS[function.__name__], self._tracer_)
            if function.__name__ in _NOT_IN_STEPS.split():
                raise Untraceable(
                    f"a compiled step cannot call `{function.__name__}`; call it in `epoch`"
                )
        return super()._bound_(function)

    def __setattr__(self, name: str, value: object) -> None:
        self._tracer_.outside_loops("set an attribute")
        if isinstance(self._declared_(name), property):
            raise Untraceable(f"a compiled step cannot set the property `{name}`")
        if isinstance(value, Matrix | list | tuple | dict | str | None):
            raise Untraceable(
                f"a compiled step can set `{name}` only to a number or a vector; keep several "
                "vectors as the rows of an array, and set one row at a time"
            )
        self._tracer_.lines[name] = running_line()
        self._values_[name] = self._written_[name] = enter(self._tracer_, value)


class _FrozenItems(tuple[object, ...]):
    """Stands in for a list or a deque."""

    def _refuse(self, *_: object) -> NoReturn:
        raise Untraceable(
            "a compiled step cannot change a list; keep the items as the rows of an array that is "
            "an attribute of `self`, and set one row at a time"
        )

    def __eq__(self, other: object) -> bool:
        return list(self) == other

    def __ne__(self, other: object) -> bool:
        return list(self) != other

    __getattr__ = __setitem__ = __delitem__ = __iadd__ = _refuse


class _FrozenDict(dict[object, object]):
    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise Untraceable("a compiled step cannot change a dict; make each item an attribute")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def stand_in(value: Any, tracer: StepTracer, path: Hashable) -> Any:
    """Return what the step sees in place of a value. The path to it names it as an input."""
    if isinstance(value, bool):
        if path not in tracer.changing:
            tracer.peeked.add(path)
            return value
    elif value is None or isinstance(value, str | range | slice | enum.Enum | np.dtype):
        return value
    if isinstance(value, numbers.Real | np.bool_ | np.ndarray | Packed):
        return read(tracer, value, path)
    if (
        type(value) is tuple
        or isinstance(value, list | collections.deque)
        or hasattr(type(value), "_make")
    ):
        items = (stand_in(item, tracer, (path, k)) for k, item in enumerate(value))
        return getattr(type(value), "_make", tuple if type(value) is tuple else _FrozenItems)(items)
    if type(value) is dict:
        return _FrozenDict({k: stand_in(item, tracer, (path, k)) for k, item in value.items()})
    if isinstance(value, set | frozenset):
        return frozenset(value)
    if isinstance(value, functools.partial):
        function, args, options = stand_in((value.func, value.args, value.keywords), tracer, path)
        return functools.partial(function, *args, **options)
    if hasattr(value, "cache_info"):
        return stand_in(value.__wrapped__, tracer, path)
    if isinstance(value, np.random.Generator) and not _is_global(path):
        return TracedGenerator(tracer, value)
    if value is tracer.owner or getattr(value, "__self__", None) is tracer.owner:
        # The real `self` lacks what the step has set so far.
        raise Untraceable("a compiled step can reach `self` only directly")
    return _library_stand_in(value, tracer, path)


def _is_global(path: Hashable) -> bool:
    while isinstance(path, tuple):
        path = path[0]
    return path == _GLOBAL


def _library_stand_in(value: Any, tracer: StepTracer, path: Hashable) -> object:
    """Return the stand-in of a module, a class, a function or any other object."""
    if isinstance(value, ModuleType):
        return _ModuleStandIn(value, tracer, path)
    bound_to = getattr(value, "__self__", None)
    kind = value if bound_to is None or isinstance(bound_to, ModuleType) else bound_to
    module = getattr(kind, "__module__", None) or type(kind).__module__
    if module.startswith(("numpy.random", "random", "_random", "scipy.stats")):
        raise Untraceable(_CHANCE)
    if inspect.isroutine(value) or isinstance(value, type):
        if value in numpy_functions.REPLACED or value in python_functions.RULES:
            return _Replacement(value, tracer)
        if isinstance(value, type) and issubclass(value, tuple | BaseException):
            return value
    if isinstance(value, np.ufunc) or (callable(value) and module.startswith(_PURE_MODULES)):
        return value
    if inspect.ismethod(value):
        return StandIn(value.__self__, tracer, path)._bound_(value.__func__)
    if isinstance(value, FunctionType):
        return _traced(value, tracer)
    return StandIn(value, tracer, path)


class _ModuleStandIn(StandIn):
    def __getattr__(self, name: str) -> object:
        return _global(getattr(self._owner_, name), self._tracer_, self._owner_.__name__, name)


def _global(value: object, tracer: StepTracer, scope: Hashable, name: str) -> object:
    if isinstance(value, int | float):  # The formula may hold it, since no step can change it.
        return value
    return stand_in(value, tracer, ((_GLOBAL, scope), name))


class _Replacement:
    """Stands for a function or a type that would not hand a traced argument on by itself."""

    def __init__(self, real: Callable[..., object], tracer: StepTracer) -> None:
        self._real, self._tracer = real, tracer

    @property
    def dtype(self) -> np.dtype:  # so that NumPy takes it for a type, as in `dtype=float`
        return np.dtype(self._real)  # type: ignore[call-overload]

    def __instancecheck__(self, value: object) -> bool:
        return isinstance(value, self._real)  # type: ignore[arg-type]

    def __call__(self, *args: object, **options: object) -> object:
        if self._real in numpy_functions.REPLACED:
            return numpy_functions.REPLACED[self._real](self._tracer, *args, **options)
        is_about_self = self._real is hasattr and isinstance(args[0], StandIn)
        stand_ins = Operand | StandIn | _FrozenItems | _FrozenDict
        if self._real in (max, min) and len(args) == 1 and not isinstance(args[0], Operand):
            items: tuple[object, ...] = tuple(args[0])  # type: ignore[arg-type]
            args = items if len(items) > 1 else (items,)
        if is_about_self or not any(isinstance(each, stand_ins) for each in args):
            return self._real(*args, **options)
        return python_functions.RULES[self._real](self._tracer, *args, **options)


class _Globals(dict[str, object]):
    """The globals of a traced copy of a function. Python asks this for each name that it reads."""

    def __init__(self, function: FunctionType, tracer: StepTracer) -> None:
        self._real, self._builtins = function.__globals__, function.__builtins__  # type: ignore[attr-defined]
        self._tracer = tracer
        self.update(__name__=function.__module__ or "", __builtins__={"__import__": self._import})

    def _import(self, name: str, _: object = None, *rest: object) -> object:
        module = self._builtins["__import__"](name, self._real, *rest)
        return _ModuleStandIn(module, self._tracer, _GLOBAL)

    def __missing__(self, name: str) -> object:
        if name in self._real:
            return _global(self._real[name], self._tracer, self["__name__"], name)
        if name == "super":
            return _super
        value = getattr(builtins, name)
        if value in python_functions.RULES:
            return _Replacement(value, self._tracer)
        if name in python_functions.HARMLESS or name.endswith("Error"):
            return value
        advice = "use `records` to keep a number" if name == "print" else "do that in `epoch`"
        raise Untraceable(f"a compiled step cannot call `{name}`; {advice}")


class _Super:
    """Stands for `super()`, which would call the base class's own code and not a traced copy."""

    def __init__(self, below: type, method: StandIn) -> None:
        self._method_, classes = method, type(method._owner_).__mro__
        self._classes_ = classes[classes.index(below) + 1 :]

    def __getattr__(self, name: str) -> object:
        member = next(vars(each)[name] for each in self._classes_ if name in vars(each))
        if not isinstance(member, FunctionType):
            raise Untraceable("a compiled step can only call methods through super()")
        return self._method_._bound_(member)


def _super(*given: Any) -> _Super:
    if given:
        return _Super(given[0]._owner_, given[1])
    frame = sys._getframe(1)
    return _Super(frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])


def _traced(function: Any, tracer: StepTracer) -> Callable[..., object]:
    """Return a copy of a user's function that sees stand-ins for all that is outside it."""
    if _is_ours(function):
        return function
    if not isinstance(function, FunctionType):
        raise Untraceable(OUTSIDE)
    code, scope = function.__code__, (function.__module__, function.__qualname__, id(function))
    require_traceable(code)

    def outer(value: object, name: str) -> object:
        return value if name == "__class__" else _global(value, tracer, scope, name)

    cells = zip(function.__closure__ or (), code.co_freevars, strict=True)
    closure = tuple(CellType(outer(cell.cell_contents, name)) for cell, name in cells)
    defaults = tuple(outer(x, str(k)) for k, x in enumerate(function.__defaults__ or ()))
    copy = FunctionType(code, _Globals(function, tracer), None, defaults, closure)
    copy.__kwdefaults__ = {k: outer(x, k) for k, x in (function.__kwdefaults__ or {}).items()}
    return copy
