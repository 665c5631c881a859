"""How a command ends: one status and one message for each way, and no traceback."""

import signal
import sys
import threading
from collections.abc import Callable

from vrdist.base.errors import VrdistError

BAD_INPUT, INTERRUPTED = 2, 130
RESUMING = "What has finished is stored, and the same command goes on from there."

_caught: list[int] = []  # the signals that the current command has had


def raise_if_interrupted() -> None:
    """Python drops an exception that a signal raises inside a finaliser. This raises it again."""
    if _caught:
        raise KeyboardInterrupt


def status_of(command: Callable[[], int], advice: str = "") -> int:
    """Run a command and return its exit status. `advice` is shown if it is interrupted."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)  # unless under nohup
    if threading.current_thread() is not threading.main_thread():
        signals = []
    _caught.clear()

    def interrupt(number: int, _: object) -> None:
        _caught.append(number)
        if len(_caught) != 2:  # a double press must not cut the clean-up short, but a third may
            raise KeyboardInterrupt

    def report_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        # An interrupt that lands in a finaliser is left to `raise_if_interrupted`.
        if not (_caught and dropped.exc_type is KeyboardInterrupt):
            usual_report(dropped)

    before = {number: signal.signal(number, interrupt) for number in signals}
    usual_report, sys.unraisablehook = sys.unraisablehook, report_dropped
    try:
        return command()
    except SystemExit as stop:  # from argparse
        return int(stop.code or 0)
    except BaseException as error:
        if _caught or isinstance(error, KeyboardInterrupt):  # libraries may dress it as another
            print(f"Interrupted. {advice}".strip(), file=sys.stderr)
            return INTERRUPTED
        if not isinstance(error, VrdistError | OSError):
            raise
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        sys.unraisablehook = usual_report
        for number, handler in before.items():
            signal.signal(number, handler)
