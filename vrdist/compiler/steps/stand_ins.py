"""What a traced step sees in place of `self`, of the objects that it holds, and of its globals.

A formula is traced once and run many times, so whatever else the step does would happen only once.
A user's function is therefore run as a copy whose globals are stand-ins. They hand on what is known
to have no effect and no chance, and refuse the rest. They read only through `reads`.
"""

from __future__ import annotations

import builtins
import collections
import enum
import functools
import inspect
import numbers
import operator
import sys
from collections.abc import Callable, Hashable, Iterable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np

from vrdist.arrays.packed import Packed
from vrdist.compiler.formula import NUMBER, Op, Untraceable
from vrdist.compiler.steps import numpy_functions, python_functions
from vrdist.compiler.steps.batch import OWN_METHODS
from vrdist.compiler.steps.bytecode import OUTSIDE, require_traceable
from vrdist.compiler.steps.chance import TracedGenerator
from vrdist.compiler.steps.operand import FUNCTION_RULES, Operand
from vrdist.compiler.steps.reads import ABSENT, PLAIN
from vrdist.compiler.steps.tracer import StepTracer, running_line
from vrdist.compiler.steps.values import Matrix, Value, converted, enter, read

_GLOBAL = "global"  # begins the path of whatever the step did not reach through `self`
_PURE_MODULES = "numpy", "math", "operator", "_operator", "_functools", "scipy.special"
_MAKERS = "arange", "linspace", "eye", "finfo", "errstate"  # NumPy's, and need no traced argument
_CHANCE = "a compiled step cannot use a global random generator; use self.rng, which is seeded too"
_NOT_IN_STEPS = "charge converged draw objective objective_and_gradient row_gradient steps"


def _is_ours(thing: object) -> bool:
    return (getattr(thing, "__module__", None) or "").startswith("vrdist.")


def _member(classes: tuple[type, ...], name: str) -> object:
    for each in classes:
        if name in (members := each.__dict__):
            return members[name]
    return None


def _declared(owner: object, name: str) -> object:
    return _member(type(owner).__mro__, name)


def _inherited(owner: object, below: type, name: str) -> object:
    classes = type(owner).__mro__
    return _member(classes[classes.index(below) + 1 :], name)


def _has_own(owner: object, name: str) -> bool:
    return name in vars(owner)


def _runs_users_code(owner: object, name: str) -> bool:
    """Tell whether reading an attribute calls a descriptor or a `__getattr__` of the user's."""
    declared = _declared(owner, name)
    if declared is None or isinstance(declared, functools.cached_property):
        is_computed = declared is not None or hasattr(type(owner), "__getattr__")
        return is_computed and name not in getattr(owner, "__dict__", ())
    is_known = type(declared).__module__ == "builtins" or _is_ours(declared)
    return hasattr(type(declared), "__get__") and not is_known


def _intercepts(owner: object) -> bool:
    return hasattr(type(owner), "__getattr__") or type(owner).__setattr__ is not object.__setattr__


def _attribute(owner: object, name: str, tracer: StepTracer, path: Hashable) -> Any:
    value = tracer.reads.look(getattr, owner, name, ABSENT, path=path)
    return getattr(owner, name) if value is ABSENT else value  # which raises Python's own error


def _item(items: object, key: object, tracer: StepTracer, path: Hashable) -> object:
    return tracer.reads.look(operator.getitem, items, key, path=path)


def _unguarded(value: object, tracer: StepTracer, is_inert: bool) -> Any:
    """Hand the step a real object. Unless that is inert, the trace cannot be used again."""
    if not is_inert:
        tracer.reads.give_up()
    return value


class StandIn:
    """Stands in for an object that the step may read and not change."""

    _owner_: Any
    _tracer_: StepTracer
    _path_: Hashable

    def __init__(self, owner: object, tracer: StepTracer, path: Hashable) -> None:
        vars(self).update(_owner_=owner, _tracer_=tracer, _path_=path)

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for super() and isinstance
        return self._tracer_.reads.look(type, self._owner_)

    def __getattr__(self, name: str) -> Any:
        declared = self._declared_(name)
        if isinstance(declared, property) and declared.fget:  # it may read vectors that change
            return _traced(declared.fget, self._tracer_)(self)
        if self._tracer_.reads.look(_runs_users_code, self._owner_, name):
            self._tracer_.reads.give_up()  # Another read could fill a cache before Python would.
        value = _attribute(self._owner_, name, self._tracer_, (self._path_, name))
        if inspect.ismethod(value) and value.__self__ is self._owner_:
            return self._bound_(value.__func__)
        return stand_in(value, self._tracer_, (self._path_, name))

    def _declared_(self, name: str) -> object:
        return self._tracer_.reads.look(_declared, self._owner_, name)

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
        return self._tracer_.reads.look(bool, self._owner_)


class TracedSelf(StandIn):
    """Stands in for the method, on one path through its step."""

    _seen_: set[str]  # the attributes whose old values the step needs, on any path
    _values_: dict[str, object]  # what this path has read or set
    _written_: dict[str, Value]

    def __init__(self, tracer: StepTracer, seen: set[str]) -> None:
        super().__init__(tracer.owner, tracer, None)
        if tracer.reads.look(_intercepts, tracer.owner):
            raise Untraceable("a compiled step cannot follow `__getattr__` or `__setattr__`")
        vars(self).update(_seen_=seen, _values_={}, _written_={})

    def __getattr__(self, name: str) -> Any:
        if name in self._values_:
            return self._values_[name]
        tracer, declared = self._tracer_, self._declared_(name)
        is_given = _is_ours(declared) and not tracer.reads.look(_has_own, self._owner_, name)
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
    """Return what the step sees in place of the value that was looked up at a path."""
    reads = tracer.reads
    if isinstance(value, bool):
        if path not in tracer.changing:
            tracer.peeked.add(path)
            return value
        return read(tracer, value, path)
    if value is None or isinstance(value, str | range | slice | enum.Enum | np.dtype):
        parts = (value.start, value.stop, value.step) if isinstance(value, slice) else (value,)
        return _unguarded(value, tracer, _are_plain(parts) or isinstance(value, np.dtype))
    if isinstance(value, numbers.Real | np.bool_ | np.ndarray | Packed):
        reads.set_free(path)
        return read(tracer, value, path)
    if (
        type(value) is tuple
        or isinstance(value, list | collections.deque)
        or hasattr(type(value), "_make")
    ):
        items = _items(value, range(reads.look(len, value)), tracer, path).values()
        make = getattr(type(value), "_make", tuple if type(value) is tuple else _FrozenItems)
        # The methods of a named tuple are the real ones.
        return _unguarded(make(items), tracer, type(value) in (tuple, list, collections.deque))
    if type(value) is dict or isinstance(value, set | frozenset):
        keys = _unguarded(keys := reads.look(tuple, value), tracer, _are_plain(keys))
        return (
            _FrozenDict(_items(value, keys, tracer, path))
            if type(value) is dict
            else frozenset(value)
        )

    def part(name: str) -> Any:
        return stand_in(_attribute(value, name, tracer, (path, name)), tracer, (path, name))

    if isinstance(value, functools.partial):
        return functools.partial(part("func"), *part("args"), **part("keywords"))
    if hasattr(value, "cache_info"):
        return part("__wrapped__")
    if isinstance(value, np.random.Generator) and not _is_global(path):
        return TracedGenerator(tracer, value)
    if value is tracer.owner or getattr(value, "__self__", None) is tracer.owner:
        # The real `self` lacks what the step has set so far.
        raise Untraceable("a compiled step can reach `self` only directly")
    return _library_stand_in(value, tracer, path)


def _are_plain(values: Iterable[object]) -> bool:
    return PLAIN.issuperset(map(type, values))


def _items(
    items: object, keys: Iterable[Hashable], tracer: StepTracer, path: Hashable
) -> dict[object, object]:
    return {k: stand_in(_item(items, k, tracer, (path, k)), tracer, (path, k)) for k in keys}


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
            return _unguarded(value, tracer, module == "builtins")
    if isinstance(value, np.ufunc) or (callable(value) and module.startswith(_PURE_MODULES)):
        return _unguarded(value, tracer, _is_known_function(value))
    if inspect.ismethod(value):
        return StandIn(value.__self__, tracer, path)._bound_(value.__func__)
    if isinstance(value, FunctionType):
        return _traced(value, tracer)
    return StandIn(value, tracer, path)


def _is_known_function(value: object) -> bool:
    """Whether only its arguments decide its result, unlike that of `np.load` or `array.sum`."""
    name = getattr(value, "__name__", "")
    is_arithmetic = isinstance(value, np.ufunc) or name in FUNCTION_RULES or name in _MAKERS
    homes = (
        "math",
        "operator",
        "functools",
        *("numpy", "numpy.linalg", "scipy.special") * is_arithmetic,
    )
    return any(value is getattr(sys.modules.get(home), "__dict__", {}).get(name) for home in homes)


class _ModuleStandIn(StandIn):
    def __getattr__(self, name: str) -> object:
        path = (_GLOBAL, self._owner_.__name__), name
        return _global(_attribute(self._owner_, name, self._tracer_, path), self._tracer_, path)


def _global(value: object, tracer: StepTracer, path: Hashable) -> object:
    if isinstance(value, int | float):  # The formula may hold it, since no step can change it.
        return _unguarded(value, tracer, type(value) in PLAIN)
    return stand_in(value, tracer, path)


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
        module = self._tracer.reads.look(self._builtins["__import__"], name, self._real, *rest)
        return _ModuleStandIn(module, self._tracer, _GLOBAL)

    def __missing__(self, name: str) -> object:
        path, reads = ((_GLOBAL, self["__name__"]), name), self._tracer.reads
        if (value := reads.look(dict.get, self._real, name, ABSENT, path=path)) is not ABSENT:
            return _global(value, self._tracer, path)
        if name == "super":
            return _super
        value = reads.look(getattr, builtins, name)
        if value in python_functions.RULES:
            return _Replacement(value, self._tracer)
        if name in python_functions.HARMLESS or name.endswith("Error"):
            return value
        advice = "use `records` to keep a number" if name == "print" else "do that in `epoch`"
        raise Untraceable(f"a compiled step cannot call `{name}`; {advice}")


class _Super:
    """Stands for `super()`, which would call the base class's own code and not a traced copy."""

    def __init__(self, below: StandIn, method: StandIn) -> None:
        self._below_, self._method_ = below._owner_, method

    def __getattr__(self, name: str) -> object:
        method = self._method_
        member = method._tracer_.reads.look(_inherited, method._owner_, self._below_, name)
        if not isinstance(member, FunctionType):
            raise Untraceable("a compiled step can only call methods through super()")
        return self._method_._bound_(member)


def _super(*given: Any) -> _Super:
    if given:
        return _Super(*given)
    frame = sys._getframe(1)
    return _Super(frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])


def _traced(function: Any, tracer: StepTracer) -> Callable[..., object]:
    """Return a copy of a user's function that sees stand-ins for all that is outside it."""
    if _is_ours(function):  # Its globals never change, but a user's wrapper may take its name.
        home = getattr(function, "__globals__", {}).get("__name__", "")
        return _unguarded(function, tracer, home.startswith("vrdist.") and not function.__closure__)
    if not isinstance(function, FunctionType):
        raise Untraceable(OUTSIDE)
    code, given, named, keywords = tracer.reads.look(_parts, function)
    require_traceable(code)

    def outer(name: Hashable, fetch: Callable[..., object], *args: object) -> object:
        path = (_GLOBAL, id(function)), name
        value = tracer.reads.look(fetch, *args, path=path)
        return StandIn(value, tracer, path) if name == "__class__" else _global(value, tracer, path)

    cells = zip(function.__closure__ or (), code.co_freevars, strict=True)
    closure = tuple(CellType(outer(name, getattr, cell, "cell_contents")) for cell, name in cells)
    defaults = tuple(outer(k, operator.getitem, given, k) for k in range(len(given or ())))
    copy = FunctionType(code, _Globals(function, tracer), None, defaults, closure)
    copy.__kwdefaults__ = {name: outer(name, operator.getitem, named, name) for name in keywords}
    return copy


def _parts(function: FunctionType) -> tuple[object, ...]:
    named = function.__kwdefaults__
    return function.__code__, function.__defaults__, named, tuple(named or ())
