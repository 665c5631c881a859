"""A script that copies the arrays of the .mat file on its standard input into a folder.

SciPy's reader can crash the interpreter on a damaged file, so it gets a process of its own. Array
number i goes to i.npy, or to i.npz if it is sparse, and the names are printed as a JSON list.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat


def convert(folder: Path) -> list[str]:
    warnings.simplefilter("error", UserWarning)  # an unreadable or repeated variable
    variables: dict[str, Any] = {}
    for name, value in loadmat(sys.stdin.buffer).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:  # a struct
            for field in value.dtype.names:
                variables[f"{name}.{field}"] = value[field].item()
        else:
            variables[name] = value

    names: list[str] = []
    for name, value in variables.items():
        if sparse.issparse(value):
            sparse.save_npz(folder / str(len(names)), value, compressed=False)
        elif isinstance(value, np.ndarray) and not (value := _unwrap(value)).dtype.hasobject:
            np.save(folder / str(len(names)), value, allow_pickle=False)
        else:
            continue
        names.append(name)
    return names


def _unwrap(array: np.ndarray) -> np.ndarray:
    """Turn a cell array of strings or numbers into an array of text."""
    if array.dtype != object or any(getattr(cell, "size", 2) > 1 for cell in array.flat):
        return array
    texts = [str(cell.item()) if cell.size else "" for cell in array.flat]
    return np.array(texts).reshape(array.shape)


if __name__ == "__main__":
    print(json.dumps(convert(Path(sys.argv[1]))))
