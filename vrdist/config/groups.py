"""Telling `grid=fine`, the choice of a file in a user's config group, from setting a value."""

from contextlib import suppress
from pathlib import Path

from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.types import RunMode

from vrdist.base.errors import ConfigError, suggest
from vrdist.config.schema import KEYS

_KEYS_WITH_PLAIN_VALUES = set(KEYS) - {"grid", "ray", "mlflow"}


def split_overrides(overrides: list[str], folder: Path) -> tuple[list[str], list[str]]:
    """Return the overrides for Hydra, and those to apply after it. Hydra must be initialised.

    The later ones set a key that has the name of a folder, which Hydra would take for a group.
    """
    base = [line for line in overrides if line.startswith(("hydra.", "+experiment="))]
    early, late = [], []
    for line in overrides:
        key, _, value = line.lstrip("+").partition("=")
        if (
            line.startswith("+")
            and line not in base
            and (choice := _choice(key, value, folder, base))
        ):
            early.append(choice)
        elif line.startswith("++") and (folder / key.partition(".")[0]).is_dir():
            late.append(line)
        else:
            early.append(line)
    return early, late


def _choice(key: str, value: str, folder: Path, base: list[str]) -> str | None:
    """Return the override that chooses this option of a group, or None if it is a value."""
    homes = [group for group in (key, f"experiment/{key}") if (folder / group).is_dir()]
    options = sorted(path.stem for group in homes for path in (folder / group).glob("*.yaml"))
    if not options or value.startswith(("[", "{")) or value == "null":
        return None
    name = value.strip("'\"").removesuffix(".yaml")
    if name in options:
        defaults = GlobalHydra.instance().config_loader().compute_defaults_list
        in_use = defaults("config", base, RunMode.MULTIRUN).overrides.known_choices
        for group in [*(group for group in in_use if group.partition("@")[0] in homes), key]:
            with suppress(HydraException):  # raised unless a defaults list holds the group
                defaults("config", [*base, f"{group}={value}"], RunMode.MULTIRUN)
                return f"{group}={value}"
    if key in _KEYS_WITH_PLAIN_VALUES:
        return None
    if name not in options and not (folder / key / f"{name}.yaml").is_file():
        raise ConfigError(f"The group `{key}` has no option '{name}'. {suggest(name, options)}")
    return f"+{key}={value}"
