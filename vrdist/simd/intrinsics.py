"""Defining intrinsics: functions for kernels whose bodies are written as LLVM instructions."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core.cpu import CPUContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from vrdist.simd.cpu import registers


class CallSite(NamedTuple):
    """A call that numba is compiling. `args` are LLVM values, and `signature` has their types."""

    context: CPUContext
    builder: ir.IRBuilder
    signature: Signature
    args: Sequence[ir.Value]


Generate = Callable[[CallSite], ir.Value | None]
Definition = tuple[Signature, Generate] | None


def lowering(generate: Generate) -> Callable[..., ir.Value]:
    """Adapt a function that emits the instructions of a call to the form that numba expects."""

    def codegen(
        context: CPUContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        # Otherwise LLVM may spill vectors to places that straddle two cache lines.
        attributes = builder.function.attributes
        attributes.alignstack = 8 * registers()[0]
        attributes.add("nounwind")  # llvmlite prints an alignment only beside another attribute
        result = generate(CallSite(context, builder, signature, args))
        return context.get_dummy_value() if result is None else result

    return codegen


def define_intrinsic(define: Callable[..., Definition], **options: bool) -> Callable[..., Any]:
    """Decorate a function that is given the numba types of a call's arguments.

    It returns the call's signature and a function that emits its code, or None to refuse the types.
    """

    @functools.wraps(define)
    def typer(_: object, *kinds: object, **named: object) -> object:
        found = define(*kinds, **named)
        return found and (found[0], lowering(found[1]))

    # numba reads the parameters from the signature, and takes the first for its typing context.
    names = ["_", *inspect.signature(define).parameters]
    parameters = [inspect.Parameter(x, inspect.Parameter.POSITIONAL_OR_KEYWORD) for x in names]
    vars(typer)["__signature__"] = inspect.Signature(parameters)
    del vars(typer)["__wrapped__"]  # or its errors would cite this file with the line of another
    return intrinsic(**options)(typer) if options else intrinsic(typer)
