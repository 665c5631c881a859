"""The keywords of `vrdist.run`, put in the form of a config's values."""

import os
import re
from collections.abc import Iterable, Mapping

import numpy as np
from scipy import sparse

from vrdist.base.errors import ConfigError
from vrdist.config.text import DEEPEST
from vrdist.data import Dataset
from vrdist.data.memory import Arrays
from vrdist.usercode.class_file import class_file

_HOW = "Data in memory is given as datasets=[{'X': X, 'y': y}]."


def read_keywords(keywords: Mapping[str, object]) -> tuple[dict[str, object], dict[str, Arrays]]:
    """Return the keywords as plain values, and the data in memory under the names they now use."""
    keywords, arrays = dict(keywords), dict[str, Arrays]()
    if (given := keywords.get("datasets")) is not None:
        items = given if isinstance(given, list | tuple) else [given]
        keywords["datasets"] = [_data(item, k, arrays) for k, item in enumerate(items)]
    return {key: _plain(value, key) for key, value in keywords.items()}, arrays


def _data(item: object, number: int, arrays: dict[str, Arrays]) -> object:
    origin = item if isinstance(item, Dataset) else None
    if isinstance(item, Dataset):
        test = item.test and (item.test.X, item.test.y)
        item = {"X": item.X, "y": item.y, "test": test, "title": item.name}
    if hasattr(item, "shape") or isinstance(item, list | tuple):
        raise ConfigError(f"`datasets[{number}]` is no name, path or mapping. {_HOW}")
    if not isinstance(item, Mapping) or not item.keys() & {"X", "y"}:
        return item
    if not item.keys() >= {"X", "y"} or "name" in item:
        raise ConfigError(f"`datasets[{number}]` needs both X and y, and a `title` for a `name`.")
    rest = {key: value for key, value in item.items() if key not in ("X", "y")}
    test = rest.pop("test") if isinstance(rest.get("test"), list | tuple) else None
    name = f"arrays {len(arrays) + 1}" if arrays else "arrays"
    arrays[name] = Arrays(item["X"], item["y"], test, origin)
    return {"name": name, **rest}


def _plain(value: object, place: str, depth: int = 0) -> object:
    """Convert a value for a config. A class becomes the path of its file, and `${` is escaped."""
    if depth > DEEPEST:
        raise ConfigError(f"`{place}` is nested too deeply.")
    if isinstance(value, type):
        value = class_file(value)
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", str(value))
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(k): _plain(item, f"{place}.{k}", depth + 1) for k, item in value.items()}
    if sparse.issparse(value) or np.prod(getattr(value, "shape", ())[1:]) > 2:
        raise ConfigError(f"`{place}` cannot hold a matrix. {_HOW}")
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [_plain(item, f"{place}[{k}]", depth + 1) for k, item in enumerate(items)]
    raise ConfigError(
        f"`{place}` cannot be a {type(value).__name__} object. It takes numbers, text, lists and "
        "mappings. A method, loss or regulariser is given as its class."
    )
