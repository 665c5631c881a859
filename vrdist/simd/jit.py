"""Compiling a kernel when it is first called with some types of arguments."""

import functools
import hashlib
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba import types
from numba.core.compiler import CompileResult

from vrdist.arrays.packed import to_lanes
from vrdist.simd.cache import load_or_compile
from vrdist.simd.memory import REMEMBERED, Constant, FlatFloats, fingerprint, type_of
from vrdist.simd.subnormals import FLUSH_SUBNORMALS, exchange_control_register

P = ParamSpec("P")
R = TypeVar("R")

# Without numba's runtime (_nrt) there is no reference counting, and a kernel cannot allocate.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINE_OPTIONS: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
_READY = frozenset({np.ndarray, FlatFloats, Constant, int, float, type(None)})  # for a kernel
_LOCK = threading.Lock()
_seconds_preparing = 0.0


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a helper that only kernels call."""
    return numba.njit(function, **_INLINE_OPTIONS)


def is_compiling() -> bool:
    return _LOCK.locked()


def clock() -> float:
    """Return the seconds on a clock that stands still while a kernel is compiled or loaded."""
    return time.perf_counter() - _seconds_preparing


class Kernel:
    """A function that is compiled once for each combination of argument types: each variant.

    `text` is its source, if it has no file.
    """

    def __init__(self, function: Callable[..., object], text: str = "") -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.stand_in: Kernel | None = None  # if set, it is called in this kernel's place
        self._variants: dict[object, Callable[..., Any]] = {}
        try:
            file = Path(function.__code__.co_filename)
            self._source: bytes | None = text.encode() or file.read_bytes()
        except OSError:  # it was typed at a prompt, so there is no source to key the cache on
            self._source = None
        if function.__closure__:  # its behaviour depends on more than its source
            self._source = None

    def __call__(self, *arguments: object) -> Any:
        arguments = _unwrapped(arguments)
        variant = (self.stand_in or self).variant(*arguments)
        swap_mode = _mode_swapper()
        before = swap_mode(FLUSH_SUBNORMALS)
        try:
            return variant(*arguments)
        finally:
            swap_mode(before)

    def variant(self, *arguments: object) -> Callable[..., Any]:
        global _seconds_preparing
        key = fingerprint(arguments)
        if found := self._variants.get(key):
            return found
        with _LOCK:
            if key not in self._variants:
                start = time.perf_counter()
                self._variants[key] = self._prepare(tuple(map(type_of, arguments))).entry_point
                _seconds_preparing += time.perf_counter() - start
        return self._variants[key]

    def _prepare(self, kinds: tuple[types.Type, ...]) -> Any:
        function = self.function
        identity = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        digest = hashlib.sha256(repr((identity, kinds, self._source)).encode()).hexdigest()
        name = f"{function.__name__}_{digest[:24]}"
        if self._source is None:
            return self._compile(name, kinds)
        return load_or_compile(name, lambda: self._compile(name, kinds))

    def _compile(self, name: str, kinds: tuple[types.Type, ...]) -> CompileResult:
        old = self.function
        copy = FunctionType(old.__code__, old.__globals__, name, None, old.__closure__)
        copy.__qualname__ = name  # the symbol's name, which must differ between variants
        dispatcher = numba.njit(copy, nogil=True, **_OPTIONS)
        dispatcher.compile(kinds)
        return dispatcher.overloads[kinds]


def _unwrapped(values: tuple[object, ...]) -> tuple[object, ...]:
    """Replace each array that a method sees by the array with lanes behind it."""
    if id(values) in REMEMBERED or _READY.issuperset(map(type, values)):
        return values
    items = [
        x if type(x) in _READY else _unwrapped(x) if isinstance(x, tuple) else to_lanes(x)
        for x in values
    ]
    return tuple.__new__(type(values), items)


def kernel(function: Callable[..., object]) -> Kernel:
    """Decorate a loop over lanes. It takes positional arguments and changes arrays in place."""
    return Kernel(function)


@kernel
def _swap_mode(mode: int) -> int:
    return exchange_control_register(mode)


@functools.cache
def _mode_swapper() -> Callable[[int], int]:
    return _swap_mode.variant(0)
