"""What the person at the terminal sees. Results go to stdout; progress and notes to stderr."""

import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Self, TextIO

from tqdm import tqdm

PLAIN_EVERY = 10.0  # seconds between lines of progress when they go to a file or a pipe
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(text: str) -> None:
    _write(text, sys.stdout)


def say(text: str) -> None:
    _write(text, sys.stderr)


def show_paths(paths: dict[str, Path]) -> None:
    for key in "figure", "report", "results":
        if key in paths:
            show(f"{key.capitalize() + ':':9}{paths[key]}")


def _write(text: str, stream: TextIO) -> None:
    """A closed pipe, a full disk or a name that the terminal cannot show must not end a sweep."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text = _CONTROL.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    with suppress(OSError):
        tqdm.write(text, stream)
        stream.flush()


class Progress:
    """Shows how many runs are done. The time left comes from costs, since packs differ widely."""

    def __init__(self, title: str, runs: int, cost: float) -> None:
        self._title, self._runs, self._cost = title, runs, cost or 1.0
        self._runs_done, self._cost_done = 0, 0.0
        self._began = self._shown = time.monotonic()
        self._left, self._estimated = 0.0, 0.0
        self._bar = None
        layout = "{percentage:3.0f}%|{bar}| {desc}"
        if type(sys.stdout).__module__.startswith("ipykernel"):  # a notebook shows stderr in red
            self._bar = tqdm(
                desc=self._text(), total=1, bar_format=layout, file=sys.stdout, ncols=90
            )
        elif sys.stderr.isatty():
            self._bar = tqdm(desc=self._text(), total=1.0, bar_format=layout, dynamic_ncols=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._show()
        if self._bar is not None:
            self._bar.close()

    def advance(self, runs: int, cost: float) -> None:
        self._runs_done += runs
        self._cost_done += cost
        if self._cost_done:
            self._estimated = time.monotonic()
            ahead = max(self._cost / self._cost_done - 1, 0)
            self._left = (self._estimated - self._began) * ahead

    def tick(self) -> None:
        if time.monotonic() - self._shown >= (PLAIN_EVERY if self._bar is None else 0.2):
            self._show()

    def _show(self) -> None:
        self._shown = time.monotonic()
        if self._bar is None:
            say(self._text())
        else:
            is_done = self._runs and self._runs_done == self._runs
            self._bar.n = 1.0 if is_done else min(self._cost_done / self._cost, 1.0)
            self._bar.set_description_str(self._text())

    def _text(self) -> str:
        now, clock = time.monotonic(), tqdm.format_interval
        text = (
            f"{self._title}: {self._runs_done:,}/{self._runs:,} runs in {clock(now - self._began)}"
        )
        if 0 < self._runs_done < self._runs:
            text += f", about {clock(max(self._left - (now - self._estimated), 1))} left"
        return text
