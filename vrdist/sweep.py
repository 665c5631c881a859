"""`python -m vrdist.sweep`: run the sweep that the command line describes."""

import gc
import shlex
import sys

from vrdist.base.passwords import hide_in_value
from vrdist.config.arguments import parse_arguments
from vrdist.driver.exits import RESUMING, status_of


def run(overrides: list[str]) -> int:
    """Take the command line's arguments and return its exit status.

    That is 0 when done, 1 if some runs failed, 2 for bad configuration or data, 130 if interrupted.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)  # imports and plans make many objects and next to no garbage
    try:
        return status_of(lambda: _run(overrides), RESUMING)
    finally:
        gc.set_threshold(*thresholds)


def _run(arguments: list[str]) -> int:
    # Each import waits for the checks before it, so that help and mistakes are answered at once.
    options = parse_arguments(arguments)
    from vrdist.config.compose import compose_configs, to_yaml

    configs = compose_configs(options.overrides, options.config_dir, options.multirun)
    if options.cfg:
        from vrdist.base.console import show

        show("---\n".join(map(to_yaml, configs)).rstrip("\n"))
        return 0
    from vrdist.config.design import read_design

    designs = [read_design(config) for config in configs]
    from vrdist.driver.session import sweep

    command = shlex.join(["vrdist", "sweep", *map(hide_in_value, arguments)])
    return max(sweep(*pair, command) for pair in zip(configs, designs, strict=True))


if __name__ == "__main__":
    status = run(sys.argv[1:])
    gc.freeze()  # spares the interpreter a last search for cycles among the libraries' objects
    sys.exit(status)
