"""Keeping the machine code of kernels on this node's disk.

numba's own cache can return stale or mismatched code: it overlooks edits to helpers, and processes
that compile together can swap entries. Here each variant has a file of its own, written whole and
checked when read. Its folder is named by a hash of the shared sources and the tools, and the file
by a hash of the kernel's own source file and its argument types.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from vrdist.base.files import atomic_write
from vrdist.base.locks import taking_turns
from vrdist.base.paths import PACKAGE, cache_dir
from vrdist.simd.cpu import processor

# A kernel may use helpers and constants from its own file and from these packages, and no others.
# A loss's code is the exception: it reaches a kernel as an argument whose type holds its hash.
KERNEL_PACKAGES = "simd", "compiler", "engines"
_PATIENCE = 60  # seconds to wait for another process that compiles the same variant


def shared_sources(root: Path) -> bytes:
    files = (path for name in KERNEL_PACKAGES for path in sorted((root / name).rglob("*.py")))
    return b"".join(map(Path.read_bytes, files))


_SOURCES = shared_sources(PACKAGE)  # read on import, since a later edit is not the code that runs


@functools.cache
def folder_name(sources: bytes) -> str:
    versions = sys.version, numba.__version__, llvmlite.__version__
    tools = *versions, os.environ.get("NUMBA_OPT"), processor()
    return hashlib.sha256(sources + repr(tools).encode()).hexdigest()[:20]


def load_or_compile(name: str, compile_now: Callable[[], CompileResult]) -> CompileResult:
    folder = cache_dir(f"kernels/{folder_name(_SOURCES)}")
    path = folder / f"{name}.bin"
    if result := _read(path):
        return result
    with taking_turns(folder / f"{name}.lock", path.exists, _PATIENCE):
        if not (result := _read(path)):
            result = compile_now()
            _write(path, result)
        return result


def _read(path: Path) -> CompileResult | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        return None
    with global_compiler_lock:
        return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(content[32:]))


def _write(path: Path, result: Any) -> None:  # mypy cannot see a CompileResult's fields
    if result.library.has_dynamic_globals:  # it holds addresses of this process
        return
    with global_compiler_lock:
        content = serialize.dumps(result._reduce())
    # A full disk costs a recompile, not the run.
    with contextlib.suppress(OSError), atomic_write(path, durable=False) as file:
        file.write(hashlib.sha256(content).digest() + content)
