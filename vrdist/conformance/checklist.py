"""Running a list of checks, and wording what they find."""

from collections.abc import Callable, Iterable

Check = tuple[str, Callable[[], str | None]]  # a title, and a function that may return a remark


class CheckFailed(Exception):
    """A check has failed in a way that leaves the later ones worth running."""


def run_checks(checks: Iterable[Check], explain: Callable[[Exception], str]) -> list[str]:
    """Return a line for each check. Any other error ends the list, since it would only recur."""
    lines, title = [], "its defaults"
    try:
        for title, check in checks:
            try:
                remark = check()
                lines.append(f"ok    {title}{f' ({remark})' if remark else ''}")
            except CheckFailed as failure:
                lines.append(f"FAIL  {title}: {failure}")
    except CheckFailed as failure:  # no check could be set up
        lines.append(f"FAIL  {failure}")
    except Exception as error:
        lines.append(f"FAIL  {title}: {explain(error)}")
    return lines


def conclude(name: str, lines: list[str]) -> tuple[bool, str]:
    """Return whether every check passed, and the text to show."""
    passed = not any(line.startswith("FAIL") for line in lines)
    return passed, "\n".join([*lines, f"{name} {'passes' if passed else 'does not pass'}."])
