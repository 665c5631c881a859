"""Watching a user's method line by line while it runs in plain Python."""

import contextlib
import sys
from collections.abc import Iterator, Mapping
from numbers import Real
from types import FrameType
from typing import TYPE_CHECKING

import numpy as np

from vrdist.contract.method import Method
from vrdist.usercode.code import UserCode

if TYPE_CHECKING:
    from _typeshed import TraceFunction

_MOST_LINES = 5000
Line = tuple[str, int]  # a file and a line's number


class Watcher:
    """Calls `after_line` for each of the first lines that the user's own code runs."""

    def __init__(self, code: UserCode) -> None:
        self.code, self._lines_left = code, _MOST_LINES
        self._running: dict[FrameType, int] = {}  # the line that each frame is on

    def after_line(self, line: Line, frame: FrameType, method: object) -> None:
        raise NotImplementedError

    def place(self, line: Line | None) -> str:
        return (line and self.code.line(*line)) or self.code.title

    @contextlib.contextmanager
    def watching(self, method: object) -> Iterator[None]:
        def on_event(frame: FrameType, event: str, _: object) -> "TraceFunction | None":
            if self._lines_left <= 0:
                sys.settrace(None)
                return None
            if event == "call" and self.code.package not in frame.f_code.co_filename:
                return None
            if event in ("line", "return") and (done := self._running.pop(frame, None)):
                self._lines_left -= 1
                self.after_line((frame.f_code.co_filename, done), frame, method)
            if event == "line":
                self._running[frame] = frame.f_lineno
            return on_event

        debugger = sys.gettrace()
        sys.settrace(on_event)
        try:
            yield
        finally:
            sys.settrace(debugger)
            self._running.clear()


def _attributes(method: object) -> dict[str, object]:
    """Return a method's attributes without vrdist's own, which are named `_like_this_`."""
    return {name: x for name, x in vars(method).items() if not name[0] == name[-1] == "_"}


class SharingWatcher(Watcher):
    """Finds the lines that change in place an array that two attributes hold.

    Views of parts of an array are left alone, since nobody makes those by accident.
    """

    def __init__(self, code: UserCode) -> None:
        super().__init__(code)
        self.found: dict[tuple[str, str], Line] = {}
        self._contents: dict[tuple[str, str, int], bytes] = {}

    def after_line(self, line: Line, frame: FrameType, method: object) -> None:
        holders: dict[int, str] = {}
        contents = {}
        for name, value in _attributes(method).items():
            # A `Method` starts from x0 itself. Changing that matters only if x0 is read again,
            # which the comparison with `Algorithm` shows.
            if not isinstance(value, np.ndarray) or (name == "x0" and isinstance(method, Method)):
                continue
            if (first := holders.setdefault(id(value), name)) != name:
                key = first, name, id(value)
                contents[key] = np.asarray(value).tobytes()
                if self._contents.get(key, contents[key]) != contents[key]:
                    self.found.setdefault((first, name), line)
        self._contents = contents


class ValueWatcher(Watcher):
    """Keeps a digest of the numbers in every variable and attribute, after each line."""

    def __init__(self, code: UserCode) -> None:
        super().__init__(code)
        self._history: list[tuple[Line, dict[str, tuple[int, float, float]]]] = []

    def after_line(self, line: Line, frame: FrameType, method: object) -> None:
        attributes = {f"self.{name}": x for name, x in _attributes(method).items()}
        self._history.append((line, _digests({**frame.f_locals, **attributes})))

    def first_difference(self, other: "ValueWatcher") -> tuple[Line | None, str | None]:
        """Return the first line after which two runs differ, and the variable, if one shows it."""
        previous = None
        for (line, ours), (other_line, theirs) in zip(self._history, other._history, strict=False):
            if line != other_line:
                return previous, None
            for name, (size, total, scale) in ours.items():
                other_size, other_total, _ = theirs.get(name, ours[name])
                if size != other_size or abs(total - other_total) > 1e-9 * scale:
                    return line, name
            previous = line
        return None, None


def _digests(values: Mapping[str, object]) -> dict[str, tuple[int, float, float]]:
    """Give each array or number its size, a weighted sum and a scale, whatever its shape."""
    digests = {}
    for name, value in values.items():
        if isinstance(value, np.ndarray | Real) and np.asarray(value).dtype.kind in "biuf":
            flat = np.asarray(value, float).ravel()
            weights = np.linspace(1, 2, flat.size) if flat.size > 1 else np.ones(flat.size)
            digests[name] = flat.size, float(weights @ flat), float(np.abs(flat).sum())
    return digests
