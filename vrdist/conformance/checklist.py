"""Running checks, and wording what each finds as soon as it is known."""

from collections.abc import Callable

Show = Callable[[str], None]


class CheckFailed(Exception):
    """A check has found something wrong. The message says what."""


class CheckDoubts(Exception):
    """A check has found something that deserves a look, but may well be right."""


class Checklist:
    """`explain` words an error of the user's code, and `show` is given each line as it comes."""

    def __init__(self, explain: Callable[[Exception], str], show: Show | None) -> None:
        self._explain, self._show = explain, show
        self._lines: list[str] = []
        self.passed = True

    def add(self, mark: str, text: str) -> None:
        """Add a line, unless it is there already. The mark FAIL fails the whole list."""
        self.passed &= mark != "FAIL"
        self._write(f"{mark:6}{text}")

    def _write(self, line: str) -> None:
        if line not in self._lines:
            self._lines.append(line)
            if self._show:
                self._show(line)

    def run(self, title: str, check: Callable[[], str | None], excuse: str = "") -> bool:
        """Run a check, which may return a remark. Return False if the user's code raised an error.

        With an `excuse`, such an error is only a warning.
        """
        try:
            remark = check()
            self.add("ok", f"{title} ({remark})" if remark else title)
        except CheckDoubts as doubt:
            self.add("WARN", f"{title}: {doubt}")
        except CheckFailed as failure:
            self.add("FAIL", f"{title}: {failure}")
        except Exception as error:
            text = f"{title}: {self._explain(error)}"
            self.add(*(("WARN", f"{text.rstrip('. ')}. {excuse}") if excuse else ("FAIL", text)))
            return False
        return True

    def conclude(self, name: str) -> tuple[bool, str]:
        """Return whether every check passed, and all the lines."""
        self._write(f"{name} {'passes' if self.passed else 'does not pass'}.")
        return self.passed, "\n".join(self._lines)
