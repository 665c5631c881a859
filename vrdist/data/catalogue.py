"""The data sets that vrdist knows by name."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from vrdist.base.errors import DataError
from vrdist.base.paths import cache_dir
from vrdist.compat.catalogue_names import may_mean_a_file
from vrdist.data import builtin
from vrdist.data.download import Published, data_folder, find
from vrdist.data.examples import Examples

LIBSVM = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"
UCI = "https://archive.ics.uci.edu/ml/machine-learning-databases"


@dataclass(frozen=True)
class CatalogueEntry:
    """A named set. Its rows are those of its published `files` in turn, or what `make` returns."""

    about: str
    shape: tuple[int, int]  # under the entry's own options
    credit: str
    files: tuple[Published, ...] = ()
    options: Mapping[str, object] = field(default_factory=dict)
    incomplete: int = 0  # rows of the files that `shape` leaves out
    make: Callable[[], Examples] | None = None
    origin: str = ""  # where `make` gets the rows
    test: Published | None = None
    test_rows: int = 0
    which: str = ""  # a note that tells it from other sets of this name in the literature


def _file(folder: str, name: str, sha256: str = "") -> tuple[Published]:
    return (Published(name, folder, sha256 and f"sha256:{sha256}"),)


def _bundled(about: str, shape: tuple[int, int], credit: str, loader: str) -> CatalogueEntry:
    make = partial(builtin.from_scikit_learn, loader)
    return CatalogueEntry(about, shape, credit, make=make, origin=f"sklearn.datasets.{loader}")


def _libsvm(
    about: str,
    shape: tuple[int, int],
    credit: str,
    path: str,
    test: str = "",
    test_rows: int = 0,
    which: str = "",
) -> CatalogueEntry:
    """Describe a set that is one file at `path` on LIBSVM's site, with indices from 1."""
    folder, _, name = f"{LIBSVM}/{path}".rpartition("/")
    options = {"features": shape[1], "first_index": 1}
    entry = CatalogueEntry(about, shape, credit, _file(folder, name), options, which=which)
    held = Published(test, folder) if test else None
    return replace(entry, test=held, test_rows=test_rows)


_ADULT = "Becker and Kohavi (UCI Adult, CC BY 4.0)"
_NIPS_2003 = "Guyon, Gunn, Ben-Hur and Dror (NIPS 2003 feature selection challenge)"
_IJCNN = "Prokhorov (IJCNN 2001 competition); prepared by Chang and Lin"
_WHICH_IJCNN = "papers mean ijcnn1 (49,990 rows), ijcnn1_tr (35,000) or ijcnn1_full (141,691)"
_COVERTYPE = (
    "Copyright Jock A. Blackard and Colorado State University; "
    "reuse is unlimited if this notice is kept"
)
_CIFAR = "Krizhevsky, Nair and Hinton"
_RCV1 = "Lewis, Yang, Rose and Li"
_RCV1_TRAIN, _RCV1_TEST = (
    Published("rcv1_train.binary.bz2", f"{LIBSVM}/binary", "md5:1aeda848408e621468c0fe6944d9382f"),
    Published("rcv1_test.binary.bz2", f"{LIBSVM}/binary", "md5:d6e3ab397758fb5c036d9cced52aedae"),
)
_NOT_NEWS20_BINARY = "the news20.binary of most papers (19,996 x 1,355,191) is news20_binary_libsvm"
_NEWS20 = CatalogueEntry(
    "newsgroup posts, 20 classes",
    (15_935, 62_061),
    "Lang",
    _file(f"{LIBSVM}/multiclass", "news20.bz2"),
    {"features": 62_061},
    test=Published("news20.t.bz2", f"{LIBSVM}/multiclass"),
    test_rows=3_993,
    which=f"this is the news20 of 20 classes; {_NOT_NEWS20_BINARY}",
)

CATALOGUE: dict[str, CatalogueEntry] = {
    "a1a": _libsvm("census income, 2 classes", (1_605, 123), _ADULT, "binary/a1a", "a1a.t", 30_956),
    "a2a": _libsvm("census income, 2 classes", (2_265, 123), _ADULT, "binary/a2a", "a2a.t", 30_296),
    "a9a": CatalogueEntry(
        "census income, 2 classes",
        (32_561, 123),
        _ADULT,
        _file(
            f"{LIBSVM}/binary",
            "a9a",
            "f5d5ffd8d865ff41328e7ee043e4b020816914ff6843ff15b98905ddbedce906",
        ),
        test=Published("a9a.t", f"{LIBSVM}/binary"),
        test_rows=16_281,
    ),
    "breast_cancer_wisconsin": CatalogueEntry(
        "cytology, 2 classes; without its ID column and 16 incomplete rows",
        (683, 9),
        "Wolberg (UCI, CC BY 4.0)",
        _file(
            f"{UCI}/breast-cancer-wisconsin",
            "breast-cancer-wisconsin.data",
            "402c585309c399237740f635ef9919dc512cca12cbeb20de5e563a4593f22b64",
        ),
        {"drop": 1, "drop_incomplete": True},
        incomplete=16,
    ),
    "cifar10": CatalogueEntry(
        "colour images, 10 classes",
        (50_000, 3_072),
        _CIFAR,
        _file(f"{LIBSVM}/multiclass", "cifar10.bz2"),
        {"features": 3_072},
        test=Published("cifar10.t.bz2", f"{LIBSVM}/multiclass"),
        test_rows=10_000,
    ),
    "cifar10_first4000": CatalogueEntry(
        "a subset: the first 4,000 images of CIFAR-10, 10 classes",
        (4_000, 3_072),
        _CIFAR,
        _file(
            "",
            "cifar10_first4000.npz",
            "827a406a984cad3f08971580e19e98049880e7be9567ce5aea40e7c74bd180f6",
        ),
    ),
    "covtype": CatalogueEntry(
        "forest cover, 2 classes, columns scaled to [0, 1]",
        (581_012, 54),
        _COVERTYPE,
        _file(
            f"{LIBSVM}/binary",
            "covtype.libsvm.binary.scale.bz2",
            "68d6c54c1f7f5380b2f9eb652471522fef8a5ac255c4a0e3b2096428241ad799",
        ),
    ),
    "covtype_multiclass": CatalogueEntry(
        "forest cover, 7 classes, unscaled and dense",
        (581_012, 54),
        _COVERTYPE,
        _file(f"{UCI}/covtype", "covtype.data.gz"),
    ),
    "covtype_raw": CatalogueEntry(
        "forest cover, 2 classes, unscaled and so badly conditioned",
        (581_012, 54),
        _COVERTYPE,
        _file(
            f"{LIBSVM}/binary",
            "covtype.libsvm.binary.bz2",
            "fbcdd4f2ab981b598f2d9688860b20556b515770b1ed1b5629178e889cc4e89d",
        ),
    ),
    "diabetes": _bundled(
        "progress of diabetes, a continuous target",
        (442, 10),
        "Efron, Hastie, Johnstone and Tibshirani",
        "load_diabetes",
    ),
    "diabetic_retinopathy": CatalogueEntry(
        "features of retina images, 2 classes",
        (1_151, 19),
        "Antal and Hajdu (UCI, CC BY 4.0)",
        _file(f"{UCI}/00329", "messidor_features.arff"),
    ),
    "digits": _bundled(
        "8 x 8 handwritten digits, 10 classes",
        (1_797, 64),
        "Alpaydin and Kaynak (UCI)",
        "load_digits",
    ),
    "generated_rcv1_shape": CatalogueEntry(
        "generated, not real: text-like rows of rcv1's shape and density, 2 classes",
        builtin.RCV1_SHAPE,
        "Generated by vrdist from a fixed seed; it holds no real documents",
        make=builtin.text_like,
        origin="vrdist's generator",
    ),
    "gisette": _libsvm(
        "the digits 4 and 9 among probe features, 2 classes, columns scaled",
        (6_000, 5_000),
        _NIPS_2003,
        "binary/gisette_scale.bz2",
        "gisette_scale.t.bz2",
        1_000,
    ),
    "ijcnn1": _libsvm(
        "engine misfires, 2 classes",
        (49_990, 22),
        _IJCNN,
        "binary/ijcnn1.bz2",
        "ijcnn1.t.bz2",
        91_701,
        _WHICH_IJCNN,
    ),
    "ijcnn1_full": CatalogueEntry(
        "ijcnn1's training rows, then its test rows",
        (141_691, 22),
        _IJCNN,
        _file(f"{LIBSVM}/binary", "ijcnn1.bz2") + _file(f"{LIBSVM}/binary", "ijcnn1.t.bz2"),
        {"features": 22, "first_index": 1},
        which=_WHICH_IJCNN,
    ),
    "ijcnn1_tr": _libsvm(
        "ijcnn1 without its validation rows",
        (35_000, 22),
        _IJCNN,
        "binary/ijcnn1.tr.bz2",
        "ijcnn1.t.bz2",
        91_701,
        _WHICH_IJCNN,
    ),
    "kddb": CatalogueEntry(
        "KDD Cup 2010 (bridge to algebra), raw version, 2 classes",
        (19_264_097, 1_163_024),
        "Stamper, Niculescu-Mizil, Ritter, Gordon and Koedinger",
        _file(f"{LIBSVM}/binary", "kddb-raw-libsvm.bz2"),
        {"features": 1_163_024},
        test=Published("kddb-raw-libsvm.t.bz2", f"{LIBSVM}/binary"),
        test_rows=748_401,
    ),
    "madelon": _libsvm(
        "artificial clusters, 2 classes",
        (2_000, 500),
        _NIPS_2003,
        "binary/madelon",
        "madelon.t",
        600,
    ),
    "mnist": CatalogueEntry(
        "28 x 28 handwritten digits, 10 classes",
        (60_000, 784),
        "LeCun, Cortes and Burges",
        _file(
            f"{LIBSVM}/multiclass",
            "mnist.bz2",
            "016b0b675ac6bff78ddb60444db7bef4cb42e3d8b307b12d7f62708160d044f7",
        ),
        {"features": 784},
        test=Published("mnist.t.bz2", f"{LIBSVM}/multiclass"),
        test_rows=10_000,
    ),
    "mushrooms": _libsvm(
        "edible or poisonous, 2 classes", (8_124, 112), "Schlimmer (UCI)", "binary/mushrooms"
    ),
    "news20": _NEWS20,
    "news20_binary": replace(
        _NEWS20,
        about="news20, classes 11 to 20 against the rest; not LIBSVM's news20.binary",
        options={**_NEWS20.options, "positive": range(11, 21)},
        which=f"this is the news20 of 20 classes, cut in two; {_NOT_NEWS20_BINARY}",
    ),
    "news20_binary_libsvm": _libsvm(
        "newsgroup posts, 2 classes: LIBSVM's news20.binary",
        (19_996, 1_355_191),
        "Lang; prepared by Keerthi and DeCoste",
        "binary/news20.binary.bz2",
        which="this is LIBSVM's news20.binary, which most papers mean; news20_binary is not",
    ),
    "parkinsons": CatalogueEntry(
        "voice recordings; total_UPDRS from 19 of its 22 columns (not subject#, motor_UPDRS)",
        (5_875, 19),
        "Tsanas and Little (UCI, CC BY 4.0)",
        _file(
            f"{UCI}/parkinsons/telemonitoring",
            "parkinsons_updrs.data",
            "f2c7d5025dec4e92e7feae367a5f7ccf58789a10ac6b54bdf15976c599f9dd39",
        ),
        {"label": "total_UPDRS", "drop": ["subject#", "motor_UPDRS", "total_UPDRS"]},
    ),
    "phishing": _libsvm(
        "web sites, 2 classes",
        (11_055, 68),
        "Mohammad, Thabtah and McCluskey (UCI)",
        "binary/phishing",
    ),
    "rcv1": CatalogueEntry(
        "news stories, 2 classes; the training rows, then the test rows",
        (697_641, 47_236),
        _RCV1,
        (_RCV1_TRAIN, _RCV1_TEST),
        {"features": 47_236, "first_index": 1},
        which="this is rcv1's training and test rows together; most papers mean rcv1_train",
    ),
    "rcv1_train": CatalogueEntry(
        "news stories, 2 classes; the training rows alone",
        (20_242, 47_236),
        _RCV1,
        (_RCV1_TRAIN,),
        {"features": 47_236, "first_index": 1},
        test=_RCV1_TEST,
        test_rows=677_399,
        which="this is rcv1's training rows, which most papers mean; rcv1 adds the test rows",
    ),
    "rcv1_vw_subset1500": CatalogueEntry(
        "a subset of RCV1 stories, 2 classes; not rows of LIBSVM's rcv1.binary",
        (1_500, 47_117),
        _RCV1,
        _file(
            "",
            "rcv1_vw_subset1500.svm",
            "08c7e917a2ef0174ec5a9620a47bbd7387c3f96682f101acb69951b253f68f3f",
        ),
        which="this is not the rcv1 of most papers, which is rcv1_train",
    ),
    "real_sim": _libsvm(
        "newsgroup posts on real and simulated cars and aircraft, 2 classes",
        (72_309, 20_958),
        "McCallum; prepared by Sindhwani and Keerthi",
        "binary/real-sim.bz2",
    ),
    "url": _libsvm(
        "malicious addresses, 2 classes, unit-norm rows",
        (2_396_130, 3_231_961),
        "Ma, Saul, Savage and Voelker",
        "binary/url_combined_normalized.bz2",
    ),
    "w8a": CatalogueEntry(
        "web pages, 2 classes",
        (49_749, 300),
        "Platt",
        _file(
            f"{LIBSVM}/binary",
            "w8a",
            "6a9fa8fd5f524303240a5db07d4b3d4a51e8b7b4b20a914105d8e3e8c81640f2",
        ),
        test=Published("w8a.t", f"{LIBSVM}/binary"),
        test_rows=14_951,
    ),
    "wdbc": _bundled(
        "breast cancer diagnosis, 2 classes",
        (569, 30),
        "Wolberg, Street and Mangasarian (UCI)",
        "load_breast_cancer",
    ),
    "year_prediction_msd": _libsvm(
        "a song's year from its timbre, a continuous target",
        (463_715, 90),
        "Bertin-Mahieux, Ellis, Whitman and Lamere (Million Song Dataset, UCI)",
        "regression/YearPredictionMSD.bz2",
        "YearPredictionMSD.t.bz2",
        51_630,
    ),
}


def entry_for(name: str | os.PathLike[str], folder: Path | None) -> CatalogueEntry | None:
    """Return the set that a name means, or None if it means a file."""
    entry = CATALOGUE.get(name) if isinstance(name, str) else None
    if not entry or not may_mean_a_file(name):
        return entry
    if os.path.isfile(name):
        return None
    if folder and os.path.isfile(path := folder / name):
        return entry if name == entry.files[0].name and has_rows(path, entry.shape[0]) else None
    return entry


def has_rows(path: Path, count: int) -> bool:
    """Tell whether a plain text file has this many lines that are not blank."""
    try:
        with path.open("rb") as file:
            return sum(not line.isspace() for line in file) == count
    except OSError:
        return False


def published_test(name: object, data_dir: str | os.PathLike[str] | None = None) -> bool:
    """Tell whether `name` is a catalogue set for which `test: true` loads a test file."""
    entry = entry_for(name, data_folder(data_dir)) if isinstance(name, str) else None
    return bool(entry and entry.test)


def is_present(
    name: str | os.PathLike[str], data_dir: str | os.PathLike[str] | None = None
) -> bool:
    """Tell whether a catalogue set or a file is here, so that loading it downloads nothing."""
    folder = data_folder(data_dir)
    if entry := entry_for(name, folder):
        return all(find(file, folder) for file in entry.files)
    path = os.path.expanduser(name)
    return os.path.isfile(path) or bool(folder and os.path.isfile(folder / path))


def describe_catalogue(data_dir: str | os.PathLike[str] | None = None) -> str:
    """List every set with its shape, its credit and whether it is present."""
    folder = data_folder(data_dir)
    lines = []
    for name, entry in CATALOGUE.items():
        states = []
        for file in entry.files:
            path = find(file, folder)
            try:
                if not path:
                    how = "downloaded on first use" if file.address else "has no public address"
                    states.append(f"absent ({file.name}: {how})")
                elif file.mismatch(path):
                    states.append(f"wrong checksum ({path})")
            except DataError:
                states.append(f"unreadable ({path})")
        shape = f"{entry.shape[0]:,} x {entry.shape[1]:,}"
        lines += [
            f"{name:<24} {shape:<23} {states[0] if states else 'present'}",
            f"    {entry.about}",
            *([f"    test: {entry.test.name}, {entry.test_rows:,} rows"] if entry.test else []),
            f"    credit: {entry.credit}",
        ]
    looked = f"{folder}, then in " if folder else ""
    return "\n".join([*lines, "", f"Files are looked for in {looked}{cache_dir('downloads')}."])
