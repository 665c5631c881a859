"""A user's YAML files, read for Hydra: in any Unicode encoding, bounded, with names as typed."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import OmegaConf
from omegaconf._utils import get_yaml_loader

from vrdist.base.errors import ConfigError
from vrdist.config.text import DEEPEST, stays_text

HYDRA_BLOCK = "_hydra_"  # where a file's `hydra:` goes, apart from Hydra's own settings
MOST_REPEATED = 20_000  # values that aliases or interpolations may add
_HEAD = re.compile(r"(\s*(#.*|%.*|---[ \t]*(#.*)?)(\n|$))*")
_PACKAGE = re.compile(r"(?m)^(?:---)?[ \t]*#+[ \t]*@package[ \t]+(\S+)")


class UserSource(FileConfigSource):
    @staticmethod
    def scheme() -> str:
        return "vrdist"

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        if not path.is_file():
            raise ConfigLoadError(f"Config not found : {path}")
        text = _decode(path)
        head = _HEAD.match(text)
        package = next(iter(_PACKAGE.findall(head[0] if head else "")), None)
        place = package or config_path.rpartition("/")[0].replace("/", ".")
        try:
            _check_size(text, path)
            content = _parse(text, place.removeprefix("_global_").lstrip("."))
        except yaml.YAMLError as error:
            cause = str(error).replace('in "<unicode string>", ', "at ")
            raise ConfigError(f"Cannot read {path}: {cause}") from None
        if not isinstance(content, dict | list):
            raise ConfigError(f"{path} holds no keys: write lines such as `passes: 30`.")
        if isinstance(content, dict) and "hydra" in content:
            content[HYDRA_BLOCK] = content.pop("hydra")
        where = f"{self.scheme()}://{self.path}"
        return ConfigResult(self.provider, where, OmegaConf.create(content), {"package": package})


def address(folder: Path) -> str:
    """Return the entry of Hydra's search path that has this folder read by UserSource."""
    SourcesRegistry.instance().register(UserSource)
    return f"{UserSource.scheme()}://{folder}"


def _decode(path: Path) -> str:
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0), "utf-8")
    try:
        return re.sub(r"\r\n?", "\n", content.decode(encoding)).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(
            f"{path}, line {line}: this is not {encoding}. Save it as UTF-8."
        ) from None


@dataclass
class _Extent:
    anchor: str | None
    values: int = 1
    depth: int = 0


def _check_size(text: str, path: Path) -> None:
    """Measure what aliases would expand to, without expanding them."""
    opened, named, repeated = [_Extent(None)], dict[str | None, _Extent](), 0
    for event in yaml.parse(text, yaml.SafeLoader):
        fault, done = "", _Extent(None, values=0)
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append(_Extent(event.anchor))
        elif isinstance(event, yaml.CollectionEndEvent):
            done = opened.pop()
            done.depth += 1
            named[done.anchor] = done
        elif isinstance(event, yaml.AliasEvent):
            done = named.get(event.anchor, _Extent(None))
            repeated += done.values
            if any(extent.anchor == event.anchor for extent in opened):
                fault = f"the alias *{event.anchor} stands inside its own value"
            elif repeated > MOST_REPEATED:
                fault = f"aliases expand to more than {MOST_REPEATED:,} values"
        elif isinstance(event, yaml.ScalarEvent):
            done.values = 1
        opened[-1].values += done.values
        opened[-1].depth = max(opened[-1].depth, done.depth)
        if len(opened) - 1 + done.depth > DEEPEST:
            fault = f"lists and mappings are nested more than {DEEPEST} deep"
        if fault:
            raise ConfigError(f"{path}, line {event.start_mark.line + 1}: {fault}.")


def _parse(text: str, place: str) -> object:
    loader = get_yaml_loader()(text)
    root = loader.get_single_node()
    content = loader.construct_document(_as_typed(root, place)) if root else None
    return {} if content is None else content


def _as_typed(node: yaml.Node, path: str) -> yaml.Node:
    """Return a copy in which names are text. An alias may be a name here and a number there."""
    tag, value = node.tag, node.value
    if isinstance(node, yaml.MappingNode):
        value = [
            (key, _as_typed(item, path if key.value == "<<" else f"{path}.{key.value}".lstrip(".")))
            for key, item in value
        ]
    elif isinstance(node, yaml.SequenceNode):
        value = [_as_typed(item, path) for item in value]
    elif tag.endswith((":int", ":float", ":bool")) and stays_text(path, value):
        tag = "tag:yaml.org,2002:str"
    return type(node)(tag, value, node.start_mark, node.end_mark)
