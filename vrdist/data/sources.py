"""Where rows come from: the files behind a name, and the parsing of them."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse

from vrdist.base.errors import ConfigError, DataError, suggest
from vrdist.compat.catalogue_names import may_mean_a_file
from vrdist.data.cache import cached, file_hash, stamp
from vrdist.data.catalogue import CATALOGUE, CatalogueEntry, has_rows
from vrdist.data.download import fetch
from vrdist.data.examples import Examples, csr
from vrdist.data.holdout import aligned
from vrdist.data.options import Options


@dataclass(frozen=True)
class DataSource:
    """Rows that are parsed when first asked for. `recipe` holds all that determines them."""

    title: str
    paths: list[Path]
    recipe: object
    parse: Callable[[], Examples]

    def examples(self) -> Examples:
        return cached(self.recipe, self.parse)[0]


def training_source(
    name: str, entry: CatalogueEntry | None, options: Options, folder: Path | None
) -> DataSource:
    if entry is None:
        return _files([_find_file(name, folder)], options, folder)
    make, origin = entry.make, entry.origin
    if make is None:
        source = _files([fetch(file, folder) for file in entry.files], options, folder)
        return _published(source, name, entry.shape[0] + entry.incomplete)

    def parse() -> Examples:
        from vrdist.data import readers

        return readers.finish_matrix(make(), options, origin)

    return DataSource(origin, [], [origin, options.for_reader()], parse)


def source_of_test(
    name: str,
    entry: CatalogueEntry | None,
    options: Options,
    folder: Path | None,
    training: DataSource,
) -> DataSource | None:
    """Return the test file that `options` name, to be read as the training rows were."""
    if not options.test or isinstance(options.test, float):
        return None
    own = options.for_test()
    wanted = own.pop("name", None)
    if options.labels and "labels" not in own:
        raise ConfigError(
            f"{name}: the labels are in a file of their own, so the test rows need one too: "
            "write `test: {name: FILE, labels: FILE}`."
        )
    # An array that was named for the training rows must not be paired with one for the test rows.
    if "labels" in own or ("matrix" in own and isinstance(options.label, str)):
        options = replace(options, label=None)
    if isinstance(own.get("label"), str):
        options = replace(options, matrix=None)
    options = replace(options, **own)
    published = entry.test if entry else None
    if entry and published and (wanted or published.name) == published.name:
        if not (wanted and os.path.isfile(wanted)):
            source = _files([fetch(published, folder)], options, folder, training)
            return _published(source, f"the test file of {name}", entry.test_rows)
    elif not wanted and not (own and len(training.paths) == 1):
        raise ConfigError(
            f"{name} has no published test file. Set `test` to a file, or to a share such as 0.2."
        )
    path = _find_file(wanted, folder, "test") if wanted else training.paths[0]
    return _files([path], options, folder, training)


def own_name(path: Path) -> str:
    """Name a user's file so that it cannot pass for a catalogue set that it is not."""
    entry = CATALOGUE.get(path.name)
    if entry is None:
        return os.fsencode(path.name).decode(errors="replace")
    if may_mean_a_file(path.name):
        is_same = has_rows(path, entry.shape[0])
    else:
        is_pinned = len(entry.files) == 1 and not entry.options and bool(entry.files[0].checksum)
        is_same = is_pinned and not entry.files[0].mismatch(path)
    return path.name if is_same else f"{path.name}[own file]"


def _find_file(name: str, folder: Path | None, option: str = "") -> Path:
    path = Path(os.path.expanduser(name))
    for place in [path, folder / path] if folder else [path]:
        if os.path.isfile(place):
            return place.absolute()
    if os.path.exists(path):
        raise DataError(f"{name} is {'a folder, ' if path.is_dir() else ''}not a regular file.")
    if "://" in name:
        raise DataError(f"{name} is an address. Download the file and give its path.")
    looked = f" here or in {folder}" if folder and not path.is_absolute() else ""
    if option:
        raise DataError(f"`{option}` names {name}, but there is no such file{looked}.")
    if path.suffix or len(path.parts) > 1:
        raise DataError(f"There is no file {name}{looked}.")
    raise DataError(
        f"'{name}' is neither in the catalogue nor a file{looked}. {suggest(name, CATALOGUE)}"
    )


def _files(
    paths: list[Path], options: Options, folder: Path | None, training: DataSource | None = None
) -> DataSource:
    labels = [_find_file(options.labels, folder, "labels")] if options.labels else []
    options = replace(options, labels=str(labels[0]) if labels else None)
    every = paths + labels
    title, stamps = " + ".join(map(str, every)), [stamp(path) for path in every]

    def parse() -> Examples:
        from vrdist.data import readers

        like = training.examples() if training else None
        parts = [readers.read(path, options, like) for path in paths]
        if stamps != [stamp(path) for path in every]:
            raise DataError(f"{title}: the file changed while it was being read.")
        rows = parts[0] if len(parts) == 1 else _stack(parts)
        return aligned(rows, like, title) if like else rows

    settings = options.for_reader() | {"labels": bool(labels)}
    recipe = [[file_hash(path) for path in every], settings, training and training.recipe]
    return DataSource(title, paths, recipe, parse)


def _published(source: DataSource, name: str, count: int) -> DataSource:
    """Check a catalogue file's number of rows, and drop the warnings: its layout is known."""

    def parse() -> Examples:
        rows = source.examples()
        if len(rows.y) != count:
            raise DataError(
                f"{source.title} is not {name}: it has {len(rows.y):,} rows, not {count:,}. Remove "
                "or replace it, or give its path in place of the catalogue name to use it as a "
                "file of your own."
            )
        return replace(rows, warnings=[])

    return replace(source, recipe=[source.recipe, count], parse=parse)


def _stack(parts: list[Examples]) -> Examples:
    X = sparse.vstack([part.X for part in parts], format="csr")
    y = np.concatenate([part.y for part in parts])
    X = csr(X.data, X.indices, X.indptr, X.shape[1])
    return replace(parts[0], X=X, y=y, places=None, unit="row")
