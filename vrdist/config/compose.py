"""Composing a sweep's config with Hydra, and refusing what Hydra would let pass in silence."""

import dataclasses
import itertools
import math
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, OverrideParseException
from hydra.initialize import get_gh_backup, restore_gh_from_backup
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from vrdist.base.checks import check_keys
from vrdist.base.console import say
from vrdist.base.errors import SYNONYMS, ConfigError, suggest
from vrdist.base.passwords import hide_in_error, hide_in_settings, hide_in_value
from vrdist.base.paths import shipped
from vrdist.config.arguments import for_hydra
from vrdist.config.files import HYDRA_BLOCK, MOST_REPEATED, address
from vrdist.config.groups import split_overrides
from vrdist.config.schema import OPEN_KEYS, Config, MlflowConfig, RayConfig
from vrdist.config.text import DEEPEST, with_ranges

MOST_SWEEPS = 10_000


def compose_configs(
    overrides: Sequence[str], config_dir: str | None = None, multirun: bool = False
) -> list[Config]:
    """Return the config of each sweep that the command line asks for: one, unless `multirun`."""
    folders = _folders(config_dir)
    configs, notes = [], dict[str, None]()
    for lines in _combinations(overrides, folders, multirun):
        config, block = _compose(lines, folders)
        params = _sweeper_params(block, overrides, multirun, notes)
        more = _combinations(params, folders, multirun=True) if params else []
        configs += [_compose([*extra, *lines], folders)[0] for extra in more] or [config]
    for note in notes:
        say(note)
    if len({config.out for config in configs}) < len(configs):
        for number, config in enumerate(configs):
            config.out = str(Path(str(config.out), str(number)))
    return configs


def compose_from_values(
    values: Mapping[str, object], experiment: str | None, config_dir: str | None
) -> Config:
    """Return the config of an experiment, or the default one, with these values as overrides."""
    if experiment is not None and not re.fullmatch(r"[\w./ -]+", str(experiment)):
        raise ConfigError(f"`experiment` is the name of an experiment, not {experiment!r}.")
    if hydra_keys := [key for key in values if key.partition(".")[0] == "hydra"]:
        raise ConfigError(f"`{hydra_keys[0]}` has no effect. The results folder is set by `out`.")
    lines = [] if experiment is None else [f"+experiment='{experiment}'"]
    theirs = get_gh_backup()  # the caller may be a Hydra application itself
    GlobalHydra.instance().clear()
    try:
        config, block = _compose(lines, _folders(config_dir), values)
    finally:
        restore_gh_from_backup(theirs)
    if _sweeper_params(block, list(values), True, {}):
        raise ConfigError(f"{experiment} has `hydra.sweeper.params`: run it from the command line.")
    return config


def _folders(config_dir: str | None) -> list[Path]:
    folders = [shipped("conf")]
    if config_dir is not None:
        folders.append(Path(config_dir).expanduser().absolute())
        if not folders[1].is_dir():
            raise ConfigError(f"--config-dir: there is no folder {config_dir}.")
    return folders


def to_yaml(config: Config) -> str:
    """Return the config as it is shown and stored, with its passwords masked."""
    return OmegaConf.to_yaml(hide_in_settings(OmegaConf.to_container(OmegaConf.structured(config))))


def _combinations(overrides: Sequence[str], folders: list[Path], multirun: bool) -> list[list[str]]:
    choices = [_choices(override, folders, multirun) for override in overrides]
    if math.prod(map(len, choices)) > MOST_SWEEPS:
        raise ConfigError(f"That is more than {MOST_SWEEPS:,} sweeps. A list keeps values in one.")
    return [list(itertools.chain(*one)) for one in itertools.product(*choices)]


def _choices(override: str, folders: list[Path], multirun: bool) -> list[list[str]]:
    """Return the Hydra overrides for each value that this override sweeps over."""
    lines, shown = for_hydra(override, folders, multirun), hide_in_value(override)
    try:
        parsed = OverridesParser.create().parse_overrides(lines)[-1]
        if not parsed.is_sweep_override():
            return [lines]
        values = list(itertools.islice(parsed.sweep_string_iterator(), MOST_SWEEPS + 1))
    except (
        OverrideParseException,
        HydraException,
        ValueError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = hide_in_error(str(error).splitlines()[0], override)
        raise ConfigError(
            f"Cannot read '{shown}': {cause}. Close every bracket, and put text with special "
            "characters in quotes."
        ) from None
    key = parsed.key_or_group
    if not values:
        raise ConfigError(f"'{shown}' gives no values, so there is nothing to run.")
    if not multirun:
        as_list = shlex.quote(f"{key}=[{','.join(values)}]")
        takes_list = key.partition(".")[0] in OPEN_KEYS
        advice = f"Write a list in brackets, as in {as_list}, or add" if takes_list else "Add"
        raise ConfigError(f"'{shown}' gives several values. {advice} --multirun for a sweep each.")
    return [[*lines[:-1], f"{parsed.get_key_element()}={value}"] for value in values]


def _sweeper_params(
    block: object, overrides: Sequence[str], multirun: bool, notes: dict[str, None]
) -> list[str]:
    """Return the overrides that a file's `hydra:` block sweeps over. Note the rest of the block."""
    if not isinstance(block, dict) or not isinstance(
        sweeper := block.pop("sweeper", None) or {}, dict
    ):
        raise ConfigError("`hydra` and `hydra.sweeper` must be mappings.")
    params = sweeper.pop("params", None) or {}
    if not isinstance(params, dict) or any(isinstance(v, dict) for v in params.values()):
        raise ConfigError("`hydra.sweeper.params` must hold lines such as `grid.L: 0.1,0.5`.")
    if sweeper:
        raise ConfigError(f"`hydra.sweeper.{next(iter(sweeper))}` is not supported; `params` is.")
    multirun |= str(block.pop("mode", "")).upper() == "MULTIRUN"
    for key in block:
        notes[f"`hydra.{key}` has no effect on a sweep. The results folder is set by `out`."] = None
    given = {override.lstrip("+~").partition("=")[0] for override in overrides}
    lines = [
        f"{k}={'null' if v is None else v}"
        for k, v in params.items()
        if str(k).lstrip("+") not in given
    ]
    if lines and not multirun:
        raise ConfigError(
            f"`hydra.sweeper.params` ({', '.join(lines)}) takes effect only with --multirun, which "
            "runs a sweep for each value. For one sweep, list the values under the keys themselves."
        )
    return lines


def _compose(
    overrides: list[str], folders: list[Path], values: Mapping[str, object] | None = None
) -> tuple[Config, object]:
    """Return one config, and the `hydra:` block of its files."""
    chosen = [line.partition("=")[2] for line in overrides if line.startswith("+experiment=")]
    if len(chosen) > 1:
        raise ConfigError(f"A sweep has one experiment, not {' and '.join(chosen)}.")
    file = _experiment_file(chosen[0], folders) if chosen else None
    search = [QuotedString(address(path), Quote.single).with_quotes() for path in folders[1:]]
    overrides = [f"hydra.searchpath=[{','.join(search)}]", *overrides]
    with _plain_errors(file), initialize_config_dir(str(folders[0]), version_base="1.3"):
        late: list[str] = []
        for folder in folders[1:]:
            overrides, late = split_overrides(overrides, folder)
        composed = compose("config", overrides, return_hydra_config=True)
        OmegaConf.set_struct(composed, False)
        for parsed in OverridesParser.create().parse_overrides(late):
            OmegaConf.update(composed, parsed.key_or_group, parsed.value(), force_add=True)
        for key, value in (values or {}).items():
            OmegaConf.update(composed, key, value, merge=key in ("ray", "mlflow"), force_add=True)
        if file and "experiment" in composed:
            raise ConfigError(f"{file} must begin with the line `# @package _global_`.")
        before = HydraConfig.instance().cfg
        HydraConfig.instance().set_config(composed)  # for ${hydra:...}
        try:
            del composed["hydra"]
            plain = cast(dict[str, object], OmegaConf.to_container(composed))
            composed.pop(HYDRA_BLOCK, None)
            return _resolve(composed, file), plain.get(HYDRA_BLOCK) or {}
        finally:
            HydraConfig.instance().cfg = before


def _resolve(composed: DictConfig, file: Path | None) -> Config:
    _check_expansion(composed)
    written = cast(dict[str, object], OmegaConf.to_container(composed))
    # Other keys may refer to these two, so they get their defaults first.
    if not composed.get("name"):
        composed.name = file.stem if file else _first_name(composed.get("datasets"))
    if not composed.get("out"):
        composed.out = str(Path("results", re.sub(r"[^\w.-]|^\.", "_", str(composed.name))))
    values = cast(dict[str, object], OmegaConf.to_container(composed, resolve=True))
    _check_keys(values)
    for key in "name", "out":
        for other in re.findall(r"(?<!\\)\$\{(\w[\w.]*)\}", str(written.get(key))):
            if OmegaConf.select(composed, other) is None and written[key] != f"${{{other}}}":
                raise ConfigError(f"`{key}` refers to `{other}`, which is not set.")
    config = cast(Config, OmegaConf.to_object(OmegaConf.merge(Config, composed)))
    for key in OPEN_KEYS:
        setattr(config, key, with_ranges(getattr(config, key), key))
    return config


def _check_expansion(composed: DictConfig) -> None:
    """Refuse interpolations that stand inside their own value, or that multiply without bound."""
    seen, repeated = set(), 0
    pending: list[tuple[str, DictConfig | ListConfig, int]] = [("", composed, 0)]
    while pending:
        top, node, depth = pending.pop()
        repeated += len(node) * (id(node) in seen)
        seen.add(id(node))
        if depth > 2 * DEEPEST or repeated > MOST_REPEATED:
            raise ConfigError(
                f"`{top}`: ${{...}} refers to itself, or expands to over {MOST_REPEATED:,} values."
            )
        # An error names its key if the node is indexed, but not if its values are iterated over.
        keys: list[Any] = [*node] if isinstance(node, DictConfig) else [*range(len(node))]
        for key in keys:
            if isinstance(child := node[key], DictConfig | ListConfig):
                pending.append((top or str(key), child, depth + 1))


def _experiment_file(name: str, folders: list[Path]) -> Path:
    name = name.strip("'\"").removesuffix(".yaml")
    homes = list(dict.fromkeys((folder / "experiment").resolve() for folder in folders))
    found = [path for home in homes if (path := home / f"{name}.yaml").is_file()]
    if len(found) > 1:
        raise ConfigError(f"{found[1]} has the name of a built-in experiment. Rename it.")
    if not found:
        known = sorted(path.stem for home in homes for path in home.glob("*.yaml"))
        raise ConfigError(
            f"There is no experiment '{name}'. {suggest(name, known)} Your own goes in "
            "DIR/experiment/NAME.yaml, with --config-dir DIR."
        )
    return found[0]


def _check_keys(values: dict[str, object]) -> None:
    for key, schema in ("", Config), ("ray", RayConfig), ("mlflow", MlflowConfig):
        section = values.get(key) if key else values
        known = [field.name for field in dataclasses.fields(schema)]
        if not isinstance(section, dict):
            raise ConfigError(f"`{key}` is a group of keys: set {key}.{known[0]}, for example.")
        for name in section:
            if section is values and name not in known:
                _refuse_if_misplaced(str(name))
        check_keys(key and f"{key}.", section, known)


def _refuse_if_misplaced(key: str) -> None:
    """Refuse a data set's option or a method's parameter that is given as a top-level key.

    Suggesting the nearest top-level key would lead to a valid sweep of something else.
    """
    from vrdist.data import OPTIONS
    from vrdist.runtime import registry

    if key in OPTIONS:
        example = f"'datasets=[{{name: my.csv, {key}: ...}}]'"
        raise ConfigError(f"`{key}` is an option of a data set: write {example}.")
    methods = map(registry.find_method, registry.BUILT_IN)
    name = SYNONYMS.get(key, key)
    if any(name in registry.parameter_types(method) for method in methods):
        raise ConfigError(f"Unknown key `{key}`. A method's parameter is set as `grid.{name}`.")


def _first_name(datasets: object) -> str:
    first = datasets[0] if isinstance(datasets, ListConfig) and datasets else datasets
    if isinstance(first, DictConfig):
        first = first.get("title") or first.get("name")
    return Path(str(first)).name.partition(".")[0] or "sweep"


@contextmanager
def _plain_errors(file: Path | None) -> Iterator[None]:
    try:
        yield
    except OmegaConfBaseException as error:
        place = f"`{error.full_key}`: " if error.full_key else ""
        cause = str(error).splitlines()[0]
        if error.full_key == "mlflow.uri":  # OmegaConf may quote a part of a password
            cause = "it is no text, or a ${...} in it cannot be resolved. In a password, $ is %24."
        raise ConfigError(place + cause) from None
    except RecursionError:
        raise ConfigError(
            f"{file or 'The config'} refers to itself, or is nested too deeply."
        ) from None
    except ConfigError:
        raise
    except (HydraException, ValueError, OSError) as error:
        cause = f" ({str(error.__cause__).splitlines()[0]})" if error.__cause__ else ""
        message = str(error).partition("\n\n")[0].replace("++", "")
        raise ConfigError(f"{f'{file}: ' if file else ''}{message}{cause}") from None
