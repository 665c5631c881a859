import subprocess
import sys

PROGRAM = """
import signal, sys
from vrdist.driver.exits import raise_if_interrupted, status_of

class Finalised:
    def __del__(self):
        {action}

def command():
    Finalised()
    raise_if_interrupted()
    return 0

sys.exit(status_of(command))
"""


def finalising(action):
    program = PROGRAM.format(action=action)
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


def test_a_signal_that_lands_in_a_finaliser_ends_the_command_with_no_traceback():
    done = finalising("signal.raise_signal(signal.SIGINT)")
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")


def test_other_errors_in_finalisers_are_still_shown():
    done = finalising("1 / 0")
    assert done.returncode == 0
    assert "ZeroDivisionError" in done.stderr
