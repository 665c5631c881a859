"""Facts about the processor that kernels are compiled for."""

import functools

from numba.core.registry import cpu_target


@functools.cache
def processor() -> tuple[str, str, str]:
    """Return the target triple, the processor's name and its features."""
    triple, name, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, name, features


@functools.cache
def registers() -> tuple[int, int]:
    """Return how many doubles a vector register holds, and how many such registers there are."""
    features = processor()[2].split(",")
    return (8, 32) if "+avx512f" in features else (4, 16) if "+avx2" in features else (2, 16)
