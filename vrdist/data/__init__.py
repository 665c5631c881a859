"""The catalogue, the file readers and the preprocessing."""

from vrdist.data.arrays import prepare_arrays
from vrdist.data.catalogue import describe_catalogue, is_present
from vrdist.data.dataset import Dataset
from vrdist.data.download import MissingData
from vrdist.data.loading import load_dataset
from vrdist.data.options import OPTIONS

__all__ = [
    "OPTIONS",
    "Dataset",
    "MissingData",
    "describe_catalogue",
    "is_present",
    "load_dataset",
    "prepare_arrays",
]
