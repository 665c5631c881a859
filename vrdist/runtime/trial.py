"""Trying a user's code on a small part of the data, before a run relies on its compiled form.

A method means what its text does in plain Python. Compiling and packing are built to keep that
meaning, and the trial checks that they do. It also warns of two things that few authors intend.
"""

import ast
import functools
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from vrdist.compiler.formula import NeedsPython
from vrdist.contract.method import Method
from vrdist.problems.instance import Instance
from vrdist.runtime import notes
from vrdist.runtime.miniature import Miniature, ShortRun
from vrdist.runtime.packing import pack_key
from vrdist.runtime.packs import MethodRef, Pack
from vrdist.runtime.registry import load_method
from vrdist.runtime.watching import SharingWatcher, ValueWatcher
from vrdist.usercode.code import UserCode


class TrialVerdict(NamedTuple):
    """What a trial has found, as notes for the author."""

    in_python: str = ""  # why the steps must not be compiled
    alone: str = ""  # why the runs must not share a pack
    warnings: tuple[str, ...] = ()


_verdicts: dict[Hashable, TrialVerdict] = {}


def verdict_on(instance: Instance, pack: Pack, x0: np.ndarray | None = None) -> TrialVerdict:
    """Return the verdict on such runs, from a trial unless this process has held one already.

    Each run that is tried is compared with its own reference, so a wild run raises no alarm for
    its neighbours. A fault is the step's, however, and counts against every run.
    """
    term, is_packed = instance.regularizer, len(pack.runs) > 1 and pack.compiled
    if not _needs_trial(pack.method, instance, is_packed):
        return TrialVerdict()
    problem = instance.loss, instance.loss.code, term and term.key, instance.outputs
    data = instance.X.shape, instance.nnz, instance.is_sparse
    kind = pack_key(pack.method, instance, pack.runs[0]), frozenset(pack.runs[0].params)
    key = pack.method, problem, data, kind, is_packed, pack.compiled
    if key not in _verdicts:
        small = Miniature(instance, pack, x0)
        verdict = _compare(small, is_packed) if pack.compiled else TrialVerdict()
        _verdicts[key] = verdict._replace(warnings=_warnings(small))
    return _verdicts[key]


def _needs_trial(ref: MethodRef, instance: Instance, is_packed: bool) -> bool:
    """A trial runs the user's code, with whatever files it writes, so none is held for nothing."""
    if (code := ref.source) is None:
        return bool(instance.regularizer and instance.regularizer.code)
    return is_packed or _may_take_steps(code) or _may_change_in_place(code) or _is_comparable(ref)


def _syntax(code: UserCode) -> Iterator[ast.AST]:
    return (node for text in code.files.values() for node in ast.walk(ast.parse(text)))


@functools.cache
def _may_take_steps(code: UserCode) -> bool:
    return any(isinstance(node, ast.Attribute) and node.attr == "steps" for node in _syntax(code))


@functools.cache
def _may_change_in_place(code: UserCode) -> bool:
    return any(
        isinstance(node, ast.AugAssign)
        or (isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store))
        or (isinstance(node, ast.keyword) and node.arg == "out")
        or (isinstance(node, ast.Attribute) and node.attr in ("at", "copyto", "fill", "sort"))
        for node in _syntax(code)
    )


def _writes_to_x0(code: UserCode) -> list[str]:
    """Name the lines that set entries of `self.x0`, unless the method has an x0 of its own."""
    stores = [
        (path, node)
        for path, text in code.files.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store)
    ]
    if any(ast.unparse(node) == "self.x0" for _, node in stores):
        return []
    return [
        code.line(f"{code.package}/{path}", node.lineno) or code.title
        for path, node in stores
        if ast.unparse(node.value) == "self.x0"
    ]


def _is_comparable(ref: MethodRef) -> bool:
    """Tell whether this is a user's `Method` that might run as an `Algorithm` too."""
    is_method = issubclass(load_method(ref), Method)
    return ref.source is not None and is_method and not notes.own_kernels(ref.source)


def _compare(small: Miniature, is_packed: bool) -> TrialVerdict:
    ref, count = small.pack.method, len(small.pack.runs)
    lanes, pack_differs = sorted({0, count // 2, count - 1}), False
    if is_packed and (together := small.together())[0].error is None:
        if ref.source is None and not together[0].steps:
            return TrialVerdict()
        pack_differs = any(fault_of(small, together[lane], lane) for lane in lanes)
        if not pack_differs:
            return TrialVerdict()
    for lane in lanes if ref.source is None or _may_take_steps(ref.source) else ():
        run = small.alone(lane)
        if len(run.steps) <= run.in_python:  # Nothing was compiled.
            break
        if fault := fault_of(small, run, lane):
            return TrialVerdict(in_python=notes.why_distrusted(ref, run.steps, fault))
    return TrialVerdict(alone=notes.why_pack_distrusted(ref) if pack_differs else "")


def fault_of(small: Miniature, run: ShortRun, lane: int) -> str | None:
    """Say how a compiled run departs from its reference, if it does by more than rounding."""
    if difference := small.difference(run, lane):
        return difference
    reference, code = small.reference(lane), small.pack.method.source
    for failed, other, who in (
        (reference, run, "plain Python"),
        (run, reference, "the compiled step"),
    ):
        if isinstance(failed.error, NeedsPython):  # The real run would start again by itself.
            continue
        if failed.error and len(other.reports) > len(failed.reports):
            place = f" ({code.place(failed.error)})" if code else ""
            return f"only {who} raises {notes.cause(failed.error)}{place}"
    return None


def _warnings(small: Miniature) -> tuple[str, ...]:
    if (code := small.pack.method.source) is None:
        return ()
    sharing = SharingWatcher(code)
    if _may_change_in_place(code):
        small.alone(0, compiled=False, watcher=sharing)
    found = [notes.shared_array(sharing.place(line), *pair) for pair, line in sharing.found.items()]
    if not issubclass(load_method(small.pack.method), Method):
        found += [notes.fresh_start(place) for place in _writes_to_x0(code)]
    if _is_comparable(small.pack.method):
        sharing = SharingWatcher(code)
        plain = small.alone(0, compiled=False, as_algorithm=True, watcher=sharing)
        if plain.error is None and small.difference(plain, 0):
            ours, theirs = ValueWatcher(code), ValueWatcher(code)
            small.alone(0, compiled=False, watcher=ours)
            small.alone(0, compiled=False, as_algorithm=True, watcher=theirs)
            line, name = ours.first_difference(theirs)
            shared = next((pair for pair, at in sharing.found.items() if at == line), None)
            found.append(notes.unlike_algorithm(ours.place(line), name, shared))
    return tuple(found)


def fails_only_as_method(instance: Instance, pack: Pack, error: Exception) -> bool:
    """Tell whether a `Method` meets this error on a small problem, and none as an `Algorithm`."""
    code = pack.method.source
    if code is None or not _is_comparable(pack.method):
        return False
    small = Miniature(instance, pack)
    again = small.reference(0).error
    if again is None or code.place(again) != code.place(error):
        return False
    return small.alone(0, compiled=False, as_algorithm=True).error is None
