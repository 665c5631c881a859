"""Compiling kernels on first use, and keeping the machine code on this node's disk.

numba's own cache can return stale or mismatched code: it overlooks edits to helpers, and processes
that compile together can swap entries. Here each variant has a file of its own, named by a hash of
all that shaped it, written whole and checked when read.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
from llvmlite import ir
from numba.core import cgutils, serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from vrdist.arrays.packed import to_lanes
from vrdist.base.files import atomic_write
from vrdist.base.locks import taking_turns
from vrdist.base.paths import PACKAGE, cache_dir
from vrdist.simd.emit import I32, I64, intrinsic
from vrdist.simd.memory import fingerprint, type_of

# Without the runtime there is no reference counting, and a kernel cannot allocate.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# A kernel may inline a helper from any of these packages, so an edit to one renews the whole cache.
_KERNEL_PACKAGES = "simd", "compiler", "engines"
_SOURCES = b"".join(
    path.read_bytes()
    for name in _KERNEL_PACKAGES
    for path in sorted((PACKAGE / name).rglob("*.py"))
)
_LOCK = threading.Lock()
_PATIENCE = 60  # seconds to wait for another process that compiles the same variant
_preparing = 0.0


def inline(function: Callable[..., Any]) -> Any:
    """Decorate a helper that only kernels call."""
    options: Any = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(function, **options)


def is_compiling() -> bool:
    return _LOCK.locked()


def clock() -> float:
    """Seconds on a clock that stands still while a kernel is compiled or loaded."""
    return time.perf_counter() - _preparing


@functools.cache
def processor() -> tuple[str, str, str]:
    """The target triple, processor and features that numba compiles for."""
    triple, name, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, name, features


@functools.cache
def registers() -> tuple[int, int]:
    """The doubles in one vector register, and the number of such registers."""
    features = processor()[2].split(",")
    return (8, 32) if "+avx512f" in features else (4, 16) if "+avx2" in features else (2, 16)


@functools.cache
def _folder_name() -> str:
    tools = (
        sys.version,
        numba.__version__,
        llvmlite.__version__,
        os.environ.get("NUMBA_OPT"),
        processor(),
    )
    return hashlib.sha256(_SOURCES + repr(tools).encode()).hexdigest()[:20]


class Kernel:
    """A function that is compiled once for each combination of argument types.

    `text` is its source, if it has no file.
    """

    def __init__(self, function: Any, text: str = "") -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.stand_in: Kernel | None = None  # runs in its place
        self._variants: dict[Any, Callable[..., Any]] = {}
        try:
            file = Path(function.__code__.co_filename)
            self._source: bytes | None = text.encode() or file.read_bytes()
        except OSError:  # typed at a prompt: there is nothing to key a file on
            self._source = None
        if function.__closure__:  # its behaviour depends on more than its source
            self._source = None

    def __call__(self, *arguments: Any) -> Any:
        arguments = _unwrapped(arguments)
        variant = (self.stand_in or self).variant(*arguments)
        mode = _mode_swapper()
        before = mode(_FLUSH_SUBNORMALS)
        try:
            return variant(*arguments)
        finally:
            mode(before)

    def variant(self, *arguments: Any) -> Callable[..., Any]:
        global _preparing
        key = fingerprint(arguments)
        if found := self._variants.get(key):
            return found
        with _LOCK:
            if key not in self._variants:
                start = time.perf_counter()
                self._variants[key] = self._prepare(tuple(map(type_of, arguments))).entry_point
                _preparing += time.perf_counter() - start
        return self._variants[key]

    def _prepare(self, kinds: tuple[Any, ...]) -> Any:
        function = self.function
        identity = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        digest = hashlib.sha256(repr((identity, kinds, self._source)).encode()).hexdigest()
        name = f"{function.__name__}_{digest[:24]}"
        if self._source is None:
            return self._compile(name, kinds)
        folder = cache_dir(f"kernels/{_folder_name()}")
        path = folder / f"{name}.bin"
        if result := _read(path):
            return result
        with taking_turns(folder / f"{name}.lock", path.exists, _PATIENCE):
            if result := _read(path):
                return result
            result = self._compile(name, kinds)
            _write(path, result)
            return result

    def _compile(self, name: str, kinds: tuple[Any, ...]) -> Any:
        old = self.function
        copy = FunctionType(old.__code__, old.__globals__, name, None, old.__closure__)
        copy.__qualname__ = name  # the symbol's name, which must differ between variants
        dispatcher = numba.njit(copy, nogil=True, **_OPTIONS)
        dispatcher.compile(kinds)
        return dispatcher.overloads[kinds]


def _unwrapped(values: tuple[Any, ...]) -> Any:
    """Put arrays with lanes in the place of a method's own."""
    items = [_unwrapped(x) if isinstance(x, tuple) else to_lanes(x) for x in values]
    return tuple.__new__(type(values), items)


def kernel(function: Callable[..., Any]) -> Kernel:
    """Decorate a loop over lanes. It takes positional arguments and changes arrays in place."""
    return Kernel(function)


def _read(path: Path) -> Any:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        return None
    with global_compiler_lock:
        return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(content[32:]))


def _write(path: Path, result: Any) -> None:
    if result.library.has_dynamic_globals:  # it holds addresses of this process
        return
    with global_compiler_lock:
        content = serialize.dumps(result._reduce())
    # A full disk costs a recompile, not the run.
    with contextlib.suppress(OSError), atomic_write(path, durable=False) as file:
        file.write(hashlib.sha256(content).digest() + content)


# A weight that decays into the subnormal range would slow every lane of its pack many times over
# on x86, so kernels run with such numbers flushed to zero. Rounding and masks keep their defaults.
_FLUSH_SUBNORMALS = 0x9FC0


@intrinsic
def _exchange_control_register(_: Any, mode: Any) -> Any:
    def codegen(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return I64(0)
        old = cgutils.alloca_once(builder, I32)
        new = cgutils.alloca_once_value(builder, builder.trunc(args[0], I32))
        kind = ir.FunctionType(ir.VoidType(), [old.type])
        for name, slot in ("llvm.x86.sse.stmxcsr", old), ("llvm.x86.sse.ldmxcsr", new):
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [slot])
        return builder.zext(builder.load(old), I64)

    return numba.int64(numba.int64), codegen


@kernel
def _swap_mode(mode: int) -> int:
    return _exchange_control_register(mode)


@functools.cache
def _mode_swapper() -> Callable[[int], int]:
    return _swap_mode.variant(0)
