"""The command line of a sweep, put in the form that Hydra reads."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from vrdist.base.errors import ConfigError
from vrdist.base.passwords import DiscreetParser, hide_in_value
from vrdist.base.paths import shipped
from vrdist.config.text import DEEPEST, stays_text

_EXAMPLES = """\
examples:
  vrdist sweep +experiment=quickstart
  vrdist sweep +experiment=covtype ray.address=auto
  vrdist sweep datasets=my.svm normalize=rows 'methods=[svrg,mig]' l2=1e-4 'grid.L=[0.05,0.25]'
"""

_INTERPOLATION = r"\$\{(?:[^{}]|\{[^{}]*\})*\}"
_QUOTED = r"""\s*(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
# One item of a list or mapping, which may hold commas in quotes or parentheses.
_ITEM = re.compile(
    rf"{_QUOTED}|(?:{_INTERPOLATION}|\\.|[^\[\]{{}},()]|\((?:[^()]|\([^()]*\))*\))+", re.DOTALL
)
_KEY = re.compile(r"\s*([^\[\]{},:]*?)\s*:")
_HYDRA_READS = re.compile(r"(\\.|[\w/:+.$%*@?|\\ \t-])*|\s*(range|choice|glob)\(.*", re.ASCII)
_NO_STRING = re.compile(r"(?i)[-+]?([\d_.]+(e[-+]?[\d_]+)?|inf|nan)|true|false")


def parse_arguments(arguments: Sequence[str]) -> argparse.Namespace:
    """Split flags from overrides. Prints and raises SystemExit for `--help` and unknown flags."""
    experiments = sorted(path.stem for path in (shipped("conf") / "experiment").glob("*.yaml"))
    keys = (shipped("conf") / "config.yaml").read_text().partition("- _self_\n")[2]
    parser = DiscreetParser(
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
    add("--resolve", action="store_true", help="changes nothing: --cfg always resolves ${...}")
    add("-m", "--multirun", action="store_true", help="one sweep after another, for KEY=A,B")
    return parser.parse_intermixed_args(arguments)


def for_hydra(override: str, folders: Sequence[Path], multirun: bool = False) -> list[str]:
    """Return the Hydra overrides that do what a user means by this one.

    A value needs no `+`, since unknown keys are refused later, and it replaces the old value, where
    Hydra would merge two mappings. Text such as sqrt(n) or a name with an accent needs no quotes.
    range(...) makes a sweep of each value under `multirun`, and is otherwise left for a list.
    """
    if override.startswith("~"):
        return [override]
    key, equals, value = override.lstrip("+").partition("=")
    if not equals or not key:
        raise ConfigError(f"'{hide_in_value(override)}' is not of the form KEY=VALUE.")
    if key.partition(".")[0] == "hydra":
        raise ConfigError(f"`{key}` has no effect on a sweep. The results folder is set by `out`.")
    if any((folder / key).is_dir() for folder in folders if key == "experiment" or "+" in override):
        return [f"+{key}={value}"]
    value = _with_quotes(key, value, multirun)
    replaces = value.lstrip().startswith(("[", "{")) and key not in ("ray", "mlflow")
    return [f"++{key}=null"] * replaces + [f"++{key}={value}"]


def _with_quotes(key: str, value: str, multirun: bool) -> str:
    paths, pieces, at = [re.sub(r"\.\d+\b", "", key)], list[str](), 0
    brackets: list[str] = []
    path = paths[0]
    while at < len(value):
        expects_key = brackets[-1:] == ["{"] and pieces[-1] in ("{", ",")
        if expects_key and (match := _KEY.match(value, at)):
            piece, path = match[0], f"{paths[-1]}.{match[1]}"
        elif match := _ITEM.match(value, at):
            piece = _quote(match[0], path, sweeps=multirun and not brackets)
        elif (piece := value[at]) in "[{":
            brackets.append(piece)
            paths.append(path)
            if len(brackets) > DEEPEST:
                raise ConfigError(f"`{key}`: brackets are nested more than {DEEPEST} deep.")
        elif piece in "]}" and brackets:
            brackets.pop()
            path = paths.pop()
        pieces.append(piece)
        at = match.end() if match and match.start() == at else at + 1
    return "".join(pieces)


def _quote(item: str, path: str, sweeps: bool) -> str:
    text = item.strip()
    if text.startswith(("'", '"')) or "${" in text:
        return item
    is_name = _NO_STRING.fullmatch(text) and stays_text(path, text)
    is_list = text.startswith("range(") and not sweeps
    is_call = "(" in text and re.search("['\"]", text)  # such as choice('a', 'b')
    if (is_call or _HYDRA_READS.fullmatch(item)) and not is_name and not is_list:
        return item
    return "'" + text.replace("'", "\\'") + "'"
