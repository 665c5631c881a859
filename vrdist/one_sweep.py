"""`vrdist.run`: a sweep from Python."""

import os
import warnings
from typing import Any

from vrdist.driver.compose import compose_from_values
from vrdist.driver.console import say
from vrdist.driver.exits import RESUMING
from vrdist.driver.keywords import read_keywords
from vrdist.driver.session import sweep
from vrdist.errors import VrdistError
from vrdist.passwords import hide_in_settings
from vrdist.planning.design import read_design
from vrdist.results import Results, load_results


def run(
    *,
    experiment: str | None = None,
    config_dir: str | os.PathLike[str] | None = None,
    **keys: Any,
) -> Results:
    """Run a sweep, and return its results as `load_results` does. A dry run returns None.

    Every key of a sweep is a keyword, laid over those of `experiment`. An item of `datasets` may be
    `{"X": X, "y": y}`, and a method, a loss or a regulariser may be a class. Only what `out` lacks
    is computed. Bad settings or data raise VrdistError; an interrupt keeps what has finished.
    """
    try:
        values, arrays = read_keywords(keys)
        config = compose_from_values(
            values, experiment, os.fspath(config_dir) if config_dir else None
        )
        shown = {"experiment": experiment, "config_dir": config_dir, **values}
        words = (
            f"{key}={hide_in_settings(value)!r}"
            for key, value in shown.items()
            if value is not None or key in values
        )
        status = sweep(config, read_design(config), f"vrdist.run({', '.join(words)})", arrays)
    except OSError as error:
        raise VrdistError(str(error)) from error
    except KeyboardInterrupt:
        say(f"Interrupted. {RESUMING}")
        raise
    if status:
        warnings.warn("Part of the sweep failed, as the lines above say.", stacklevel=2)
    return None if config.dry_run else load_results(str(config.out))  # type: ignore[return-value]
