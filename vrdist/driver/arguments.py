"""The command line of a sweep, put in the form that Hydra reads."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from vrdist.errors import ConfigError
from vrdist.paths import shipped

_EXAMPLES = """\
examples:
  vrdist sweep +experiment=quickstart
  vrdist sweep +experiment=covtype ray.address=auto
  vrdist sweep datasets=my.svm normalize=rows 'methods=[svrg,mig]' l2=1e-4 'grid.L=[0.05,0.25]'
"""

# One item of a list or mapping, which may hold commas inside parentheses.
_ITEM = re.compile(r"(?:[^\[\]{},()]|\((?:[^()]|\([^()]*\))*\))+")
_HYDRA_READS = re.compile(r"[\w/:+.$%*@?|\\ \t-]*|\s*(range|choice|glob)\(.*", re.ASCII)


def parse_arguments(arguments: Sequence[str]) -> argparse.Namespace:
    """Split flags from overrides. Prints and raises SystemExit for `--help` and unknown flags."""
    experiments = sorted(path.stem for path in (shipped("conf") / "experiment").glob("*.yaml"))
    keys = (shipped("conf") / "config.yaml").read_text().partition("- _self_\n")[2]
    parser = argparse.ArgumentParser(
        prog="vrdist sweep",
        description="Tune and compare solvers over a grid. `python -m vrdist.sweep` is the same.",
        epilog=f"{_EXAMPLES}\nexperiments: {', '.join(experiments)}\n\nkeys and defaults:{keys}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    add("-cd", "--config-dir", metavar="DIR", help="a folder that holds experiment/NAME.yaml")
    add("-c", "--cfg", choices=["job"], help="print the composed config and stop")
    add("-m", "--multirun", action="store_true", help="one sweep after another, for KEY=A,B")
    return parser.parse_intermixed_args(arguments)


def for_hydra(override: str, folders: Sequence[Path]) -> list[str]:
    """Return the Hydra overrides that do what a user means by this one.

    A value needs no `+`, since unknown keys are refused later, and it replaces the old value, where
    Hydra would merge two mappings. Text such as sqrt(n) or a name with an accent needs no quotes.
    """
    if override.startswith("~"):
        return [override]
    key, equals, value = override.lstrip("+").partition("=")
    if not equals or not key:
        raise ConfigError(f"'{override}' is not of the form KEY=VALUE.")
    if key.partition(".")[0] == "hydra":
        raise ConfigError(f"`{key}` has no effect on a sweep. The results folder is set by `out`.")
    if any((folder / key).is_dir() for folder in folders if key == "experiment" or "+" in override):
        return [f"+{key}={value}"]
    if not re.search(r"""['"]|\$\{""", value):
        value = _ITEM.sub(_quote, value)
    replaces = value.lstrip().startswith(("[", "{")) and key not in ("ray", "mlflow")
    return [f"++{key}=null"] * replaces + [f"++{key}={value}"]


def _quote(match: re.Match[str]) -> str:
    key, item = "", match[0]
    opened = re.sub(r"\[[^\[\]]*\]|\{[^{}]*\}", "", match.string[: match.start()])
    if opened.rfind("{") > opened.rfind("["):
        name, colon, item = item.partition(":")
        key = name + colon
    return key + (item if _HYDRA_READS.fullmatch(item) else f"'{item.strip()}'")
