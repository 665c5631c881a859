"""`vrdist.run`: a sweep from Python."""

import os
import warnings

from vrdist.api.keywords import read_keywords
from vrdist.api.results import Results, load_results
from vrdist.base.console import say
from vrdist.base.errors import VrdistError
from vrdist.base.passwords import hide_in_settings
from vrdist.config.compose import compose_from_values
from vrdist.config.design import read_design
from vrdist.driver.exits import RESUMING
from vrdist.driver.session import sweep


def run(
    *,
    experiment: str | None = None,
    config_dir: str | os.PathLike[str] | None = None,
    **keys: object,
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
