"""From a name or a path to a Dataset."""

import functools
import os
import warnings
from dataclasses import asdict, replace

from vrdist.base.choices import NORMALIZATIONS
from vrdist.base.errors import ConfigError, DataError
from vrdist.data.cache import cached
from vrdist.data.catalogue import entry_for
from vrdist.data.dataset import Dataset
from vrdist.data.download import data_folder
from vrdist.data.examples import DataWarning, Examples
from vrdist.data.options import Options, check_options
from vrdist.data.preprocess import preprocess
from vrdist.data.sources import DataSource, own_name, source_of_test, training_source


def load_dataset(
    name_or_path: str | os.PathLike[str],
    *,
    normalize: str = "none",
    data_dir: str | os.PathLike[str] | None = None,
    **options: object,
) -> Dataset:
    """Load a catalogue set or a file. docs/data.md lists the formats and the options.

    `normalize="rows"` scales each row to unit norm. `data_dir` (default `$VRDIST_DATA_DIR`) is
    looked in before anything is downloaded. The result is cached by content, and read-only.
    """
    if not isinstance(name_or_path, str | os.PathLike) or not os.fspath(name_or_path):
        raise ConfigError(f"A data set is a catalogue name or a path, not {name_or_path!r}.")
    if normalize not in NORMALIZATIONS:
        raise ConfigError(f"`normalize` must be none or rows, not {normalize!r}.")
    name, folder = os.fspath(name_or_path), data_folder(data_dir)
    entry = entry_for(name_or_path, folder)
    chosen = check_options(name, options, entry.options if entry else {})
    training = training_source(name, entry, chosen, folder)
    test = source_of_test(name, entry, chosen, folder, training)

    notes = [entry.which] if entry and entry.which else []
    if entry and os.path.isfile(name) and not any(path.samefile(name) for path in training.paths):
        notes.append(f"this is the catalogue's set; for the file in this folder, write ./{name}")
    name = name if entry else own_name(training.paths[0])
    data = assemble(name, training, test, chosen, normalize)
    rows = replace(data._rows, notes=[*data._rows.notes, *notes])
    data = replace(data, credit=entry.credit if entry else "", _rows=rows)
    for warning in data.warnings:
        warnings.warn(f"{data.name}: {warning}", DataWarning, stacklevel=2)
    return data


def assemble(
    name: str, training: DataSource, test: DataSource | None, options: Options, normalize: str
) -> Dataset:
    """Preprocess the training rows and any test rows, unless the cache holds the result."""
    sources = training.title, (test or training).title

    @functools.cache
    def parts() -> list[Examples]:
        return preprocess(
            training.examples(), test.examples() if test else None, options, normalize, sources
        )

    # The recipe leaves out the test file and the names of files, which change no training row.
    steps = asdict(replace(options, labels=None, test=None if test else options.test))
    recipe = [training.recipe, steps, normalize]
    try:
        rows, digest = cached(recipe, lambda: parts()[0])
        name += _name_suffix(options, len(rows.y))
        held = None
        if test or options.test:
            test_rows, test_digest = cached([recipe, test and test.recipe], lambda: parts()[1])
            held = Dataset(f"{name} (test)", sources[1], "", test_digest, test_rows, _training=rows)
    except MemoryError:
        raise DataError(f"{training.title}: there is not enough memory to load it.") from None
    return Dataset(name, training.title, "", digest, rows, held)


def _name_suffix(options: Options, n: int) -> str:
    marks = []
    if isinstance(options.test, float):
        marks.append(f"test={options.test},seed={options.test_seed}")
        marks += ["stratified"] * options.stratify
    if options.subsample is not None:
        marks.append(f"subsample={n},seed={options.subsample_seed}")
    if options.planted is not None:
        marks.append(f"planted={options.planted}")
    return f"[{','.join(marks)}]" if marks else ""
