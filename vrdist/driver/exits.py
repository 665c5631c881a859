"""How a command ends: one status and one message for each way, and no traceback."""

import signal
import sys
import threading
from collections.abc import Callable

from vrdist.errors import VrdistError

BAD_INPUT, INTERRUPTED = 2, 130


def status_of(command: Callable[[], int], advice: str = "") -> int:
    """Run a command and return its exit status. `advice` is shown if it is interrupted."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)  # unless under nohup
    if threading.current_thread() is not threading.main_thread():
        signals = []
    caught = []

    def interrupt(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) != 2:  # a double press must not cut the clean-up short, but a third may
            raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in signals}
    try:
        return command()
    except SystemExit as stop:  # from argparse
        return int(stop.code or 0)
    except BaseException as error:
        if caught or isinstance(error, KeyboardInterrupt):  # libraries may dress it as another
            print(f"Interrupted. {advice}".strip(), file=sys.stderr)
            return INTERRUPTED
        if not isinstance(error, VrdistError | OSError):
            raise
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
