"""The arrays that the code of one run sees.

A vector has the shape (length, outputs, 1) and a parameter the shape (1,), which is what kernels
take and what code with explicit axes expects. Wherever those axes would change what NumPy does, a
vector counts as (length,), or as (length, outputs) with several weight vectors: its plain shape.
"""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")

# This is true while an inner step runs, where `a += b` means `a = a + b`.
IN_STEP = ContextVar("in_step", default=False)

_ELEMENTWISE = {np.where, np.clip, np.isclose, np.allclose, np.array_equal, np.copyto}
# These functions get the full shape: they mean the same on either, or exist to rearrange axes.
_NAMES = """all any amax amin argmax argmin broadcast_arrays broadcast_to concatenate copy
count_nonzero empty_like expand_dims full_like max mean min moveaxis nan_to_num ndim ones_like prod
ravel repeat reshape shape size squeeze stack std sum swapaxes tile transpose var zeros_like"""
_FULL_SHAPE = {getattr(np, name) for name in _NAMES.split()}
_ARRANGING = {np.concatenate, np.expand_dims, np.repeat, np.squeeze, np.stack}


def is_vector(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 3 and value.shape[2] == 1


def mapped(function: Callable[[Any], object], tree: object) -> Any:
    """Apply a function to the leaves of nested tuples, lists and dicts."""
    if isinstance(tree, dict):
        return {key: mapped(function, item) for key, item in tree.items()}
    if isinstance(tree, tuple | list):
        items = [mapped(function, item) for item in tree]
        return getattr(type(tree), "_make", type(tree))(items)
    return function(tree)


def _ndarray(value: T) -> T | np.ndarray:
    return value.view(np.ndarray) if isinstance(value, Vector) else value


def _plain(value: Any) -> Any:
    if not is_vector(value):
        return _ndarray(value)
    return _ndarray(value)[:, :, 0] if value.shape[1] > 1 else _ndarray(value)[:, 0, 0]


def _wrap(result: object, shape: tuple[int, ...] | None = None) -> object:
    """Return an array as a `Vector`, with a vector's axes if it has the plain shape `shape`."""
    if not isinstance(result, np.ndarray):
        return result
    if result.ndim == 0:
        return result[()]
    if result.shape == shape:
        result = result.reshape(len(result), -1, 1)
    return result.view(Vector)


def _aligned(operands: Sequence[Any]) -> tuple[list[Any], tuple[int, ...] | None]:
    """Make operands broadcast as their plain shapes would. Also return the `shape` for `_wrap`."""
    operands = [np.asarray(x) if isinstance(x, list | tuple) else x for x in operands]
    vector = next(filter(is_vector, operands), None)
    others = [x for x in operands if isinstance(x, np.ndarray) and x.size > 1 and not is_vector(x)]
    if any(isinstance(x, Vector) and x.ndim > 3 for x in others) and any(
        type(x) is np.ndarray and x.ndim < 3 for x in others
    ):
        raise ValueError("a stack of vectors has their axes; stack them as x.ravel()")
    if vector is None or not others:
        return [_ndarray(x) for x in operands], None
    length, outputs, _ = vector.shape

    def fitted(x: Any) -> object:
        if not any(x is other for other in others):
            return _ndarray(x)
        if x.ndim > 2 and x.shape[-1] > 1:
            raise ValueError(f"a vector cannot be combined with an array of shape {x.shape}")
        if x.ndim > 2 or (isinstance(x, Vector) and x.shape == (outputs, 1)):
            return _ndarray(x)
        fits = x.shape == (length,) or (outputs > 1 and x.shape in ((length, 1), (length, outputs)))
        return _ndarray(x).reshape(length, -1, 1) if fits else None

    explicit = [fitted(x) for x in operands]
    if all(x is not None or old is None for x, old in zip(explicit, operands, strict=True)):
        return explicit, None
    return [_plain(x) for x in operands], _plain(vector).shape


def _simple_operands(operands: Sequence[Any]) -> list[object] | None:
    """Return vectors, parameters and numbers as NumPy can take them, or None given anything else.

    This is the quick way for most of what a step in Python does.
    """
    simple = []
    for x in operands:
        if type(x) is Vector and (x.shape[2:] == (1,) or x.shape == (1,)):
            x = x.view(np.ndarray)
        elif type(x) not in (float, int, np.float64):
            return None
        simple.append(x)
    return simple


def sum_of(array: np.ndarray) -> np.generic:
    """Add up all the entries pairwise, in an order that their layout does not affect."""
    return np.add.reduce(np.ascontiguousarray(array).reshape(-1))


def product(left: ArrayLike, right: ArrayLike) -> object:
    """Return `left @ right`, where two vectors give their inner product over all the weights."""
    sides = []
    for x in map(np.asarray, (left, right)):
        is_transposed = x.ndim == 3 and len(x) == 1 and not is_vector(x)
        if x.ndim > 2 and not (is_transposed or is_vector(x)):
            return _wrap(np.matmul(_matmul_operand(left, right), _matmul_operand(right, left)))
        sides.append(np.ascontiguousarray(_plain(x.T).T if is_transposed else _plain(x)))
    a, b = sides
    if (is_vector(left) and is_vector(right)) or a.ndim == b.ndim == 1:
        if a.shape != b.shape:
            raise ValueError(f"an inner product needs equal shapes, not {a.shape} and {b.shape}")
        return sum_of(a * b)
    result = a @ b
    return _wrap(
        result, result.shape if is_vector(right) or (is_vector(left) and a.ndim == 1) else None
    )


def _matmul_operand(x: ArrayLike, other: ArrayLike) -> ArrayLike:
    if is_vector(other):
        raise ValueError(f"a vector cannot be multiplied with an array of shape {np.shape(x)}")
    return _ndarray(x)


def _norm(
    x: np.ndarray, ord: Any = None, axis: int | None = None, keepdims: bool = False
) -> object:
    if axis is not None or keepdims or not (is_vector(x) or x.ndim == 1):
        return _wrap(np.linalg.norm(_ndarray(x), ord, _axis(x, axis), keepdims))
    flat = _ndarray(x).reshape(-1)
    return np.sqrt(sum_of(flat * flat)) if ord in (None, 2, "fro") else np.linalg.norm(flat, ord)


def _axis(x: np.ndarray, axis: T) -> T | int:
    """Translate axis -1 of a vector into the last axis of its plain shape."""
    return int(x.shape[1] > 1) if is_vector(x) and type(axis) is int and axis == -1 else axis


def _in_place(name: str) -> Callable[..., Any]:
    def apply(self: "Vector", other: object) -> object:
        # A parameter is a number, and `+=` on a number makes a new one.
        rebinds = self.shape == (1,) or (IN_STEP.get() and not self.is_part)
        return getattr(np.ndarray, f"__{'' if rebinds else 'i'}{name}__")(self, other)

    return apply


def _on_axis(name: str, default: int | None = None) -> Callable[..., Any]:
    def apply(self: "Vector", axis: object = default, *args: object, **options: object) -> object:
        return _wrap(getattr(_ndarray(self), name)(_axis(self, axis), *args, **options))

    return apply


class Vector(np.ndarray):
    """Any array that belongs to one run."""

    is_part = False  # it came from indexing another array, which `+=` on it must change

    __iadd__, __isub__, __imul__ = _in_place("add"), _in_place("sub"), _in_place("mul")
    __itruediv__, __ipow__ = _in_place("truediv"), _in_place("pow")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> object:
        is_elementwise = method == "__call__" and ufunc.nout == 1 and ufunc.signature is None
        if is_elementwise and not options and (simple := _simple_operands(inputs)):
            return ufunc(*simple).view(Vector)
        if any(map(_overrides_ufuncs, inputs)):
            return NotImplemented
        out = options.pop("out", ())
        if ufunc is np.matmul and not out:
            return product(*inputs)
        if method == "outer":
            return _wrap(ufunc.outer(*map(_plain, inputs), **options))
        if method != "__call__":
            if "axis" in options:
                options["axis"] = _axis(inputs[0], options["axis"])
            if method == "reduce":
                inputs = (np.ascontiguousarray(inputs[0]),)
            options |= {"out": tuple(map(_ndarray, out))} if out else {}
            result = getattr(ufunc, method)(*map(_ndarray, inputs), **mapped(_ndarray, options))
            return out[0] if out else _wrap(result)
        mask = [options.pop("where")] if "where" in options else []
        operands, shape = _aligned([*inputs, *out, *mask])
        options |= {"where": operands.pop()} if mask else {}
        options |= {"out": tuple(operands[len(inputs) :])} if out else {}
        result = ufunc(*operands[: len(inputs)], **options)
        if out:
            return out[0] if len(out) == 1 else out
        return mapped(lambda each: _wrap(each, shape), result)

    def __array_function__(
        self, function: Callable[..., object], types: Iterable[type], args: Any, options: Any
    ) -> object:
        if not all(issubclass(kind, np.ndarray) for kind in types):
            return NotImplemented
        if function is np.linalg.norm:
            return _norm(*args, **options)
        if function is np.vdot:
            return product(*(np.asarray(x).reshape(-1) for x in args))
        is_inner = function is np.inner and all(map(is_vector, args))
        if is_inner or (function is np.dot and not options and all(map(np.ndim, args))):
            return product(*args)
        if function in _ELEMENTWISE and len(args) > 1:
            operands, shape = _aligned(args)
            return _wrap(function(*operands, **mapped(_ndarray, options)), shape)
        vectors: list[np.ndarray] = []
        mapped(lambda x: vectors.append(x) if is_vector(x) else None, [args, options])
        is_last = options.get("axis") == -1 and function not in _ARRANGING
        if vectors and (is_last or (function not in _FULL_SHAPE and options.get("axis") is None)):
            try:
                result = function(*mapped(_plain, args), **mapped(_plain, options))
                return mapped(lambda each: _wrap(each, _plain(vectors[0]).shape), result)
            except (ValueError, IndexError):
                if (
                    function is not np.einsum and len(args) < 2
                ):  # no argument can have named an axis
                    raise
        if function is np.einsum:
            return _wrap(function(*map(_ndarray, args), **options))
        return super().__array_function__(function, types, args, options)

    def __getitem__(self, key: Any) -> Any:
        is_plain = is_vector(self) and _means_plain_axes(key)
        part = _wrap(_plain(self)[key]) if is_plain else super().__getitem__(key)
        if isinstance(part, Vector):
            part.is_part = True
        return part

    def __setitem__(self, key: Any, value: Any) -> None:
        if is_vector(self) and _means_plain_axes(key):
            _plain(self)[key] = _plain(value)
            return
        target = _ndarray(self)[key]
        if is_vector(target) or is_vector(value):
            (fitted, value), _ = _aligned([target, value])
            value = np.broadcast_to(value, np.shape(fitted)).reshape(np.shape(target))
        elif np.ndim(target) == 0 and np.size(value) == 1:
            value = np.asarray(value).item()
        _ndarray(self)[key] = value

    def dot(self, other: ArrayLike) -> object:  # type: ignore[override]
        return np.dot(self, other)

    mean, std, var = _on_axis("mean"), _on_axis("std"), _on_axis("var")
    argmax, argmin = _on_axis("argmax"), _on_axis("argmin")
    sort, argsort = _on_axis("sort", -1), _on_axis("argsort", -1)

    def __float__(self) -> float:
        return float(self.item())

    def __int__(self) -> int:
        return int(self.item())

    def __round__(self, digits: int | None = None) -> float:
        return round(self.item(), digits)

    def __index__(self) -> int:  # a step's counters are held as floats
        if self.shape != (1,) or self.dtype.kind != "f" or not float(self).is_integer():
            raise TypeError("only a whole number can be used as an index")
        return int(self)

    def __format__(self, form: str) -> str:
        return format(self.item() if self.size == 1 else _ndarray(self), form)


def _means_plain_axes(key: object) -> bool:
    """Whether a key is like x[:, None] or x[..., -1], and unlike x[..., 0] or x[..., None]."""
    if not isinstance(key, tuple) or len(key) != 2:
        return False
    if key[0] is Ellipsis:
        return key[1] is not None and not (np.isscalar(key[1]) and key[1] == 0)
    return any(k is None for k in key) and any(isinstance(k, slice) for k in key)


def _overrides_ufuncs(value: object) -> bool:
    return hasattr(value, "__array_ufunc__") and not isinstance(value, np.ndarray)
