"""Turning a catalogue name, a file or arrays into the matrix and labels that the solvers take.

`loading` is the way in. `sources` finds the files, `readers` parses them into `Examples`,
`preprocess` splits and scales those, and `cache` keeps the result of each stage on disk.
"""

from vrdist.data.arrays import prepare_arrays, prepare_test
from vrdist.data.catalogue import describe_catalogue, is_present, published_test
from vrdist.data.dataset import Dataset
from vrdist.data.download import MissingData
from vrdist.data.examples import DataWarning
from vrdist.data.loading import load_dataset
from vrdist.data.options import OPTIONS

__all__ = [
    "OPTIONS",
    "DataWarning",
    "Dataset",
    "MissingData",
    "describe_catalogue",
    "is_present",
    "load_dataset",
    "prepare_arrays",
    "prepare_test",
    "published_test",
]
