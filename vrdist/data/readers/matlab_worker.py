"""A script that copies the arrays of the .mat file on its standard input into a folder.

The readers can crash the interpreter on a damaged file, so they get a process of their own. Array
number i goes to i.npy, or to i.npz if it is sparse, and the names are printed as a JSON list. A
second argument says that the file is of version 7.3, and how many bytes it may unpack to.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.io import loadmat


def read_classic() -> dict[str, object]:
    warnings.simplefilter("error", UserWarning)  # an unreadable or repeated variable
    # SciPy calls every string, table and datetime "None". They are left out, however many.
    warnings.filterwarnings("ignore", 'Duplicate variable name "None"')
    variables: dict[str, object] = {}
    for name, value in loadmat(sys.stdin.buffer).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:  # a struct
            for field in value.dtype.names:
                variables[f"{name}.{field}"] = value[field].item()
        else:
            variables[name] = value
    return variables


def read_hdf5(room: int) -> dict[str, object]:
    import h5py

    def values(node: h5py.Dataset) -> np.ndarray:
        nonlocal room
        room -= node.size * node.dtype.itemsize
        if room < 0:
            raise ValueError("it unpacks past the limit; save it with -nocompression")
        if node.external or node.is_virtual:
            raise ValueError(f"{node.name} lies in another file")
        return np.asarray(node[()]).T  # MATLAB stores columns first

    def members(group: h5py.Group) -> dict[str, h5py.HLObject]:
        own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return {name: group[name] for name in own if not name.startswith("#")}

    def read(node: h5py.HLObject) -> object:
        kind = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str)
        if "MATLAB_sparse" in node.attrs:
            parts = {name: values(part) for name, part in members(node).items()}
            data, rows = parts.get("data", np.zeros(0)), parts.get("ir", np.zeros(0))
            shape = int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1
            return sparse.csc_matrix((data, rows.astype(int), parts["jc"].astype(int)), shape)
        if isinstance(node, h5py.Group) or "MATLAB_object_decode" in node.attrs:
            return None  # a table, a categorical array or another object
        if "MATLAB_empty" in node.attrs:
            return np.zeros((0, 0))
        if kind == "char":
            rows = np.atleast_2d(values(node)).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le") for row in rows])
        if kind == "cell":
            return np.frompyfunc(lambda reference: read(file[reference]), 1, 1)(values(node))
        return values(node)

    variables: dict[str, object] = {}
    with h5py.File(sys.stdin.buffer, "r") as file:
        for name, node in members(file).items():
            if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:  # a struct
                variables |= {f"{name}.{key}": read(part) for key, part in members(node).items()}
            else:
                variables[name] = read(node)
    return variables


def save(variables: dict[str, object], folder: Path) -> list[str]:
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
    found = read_hdf5(int(sys.argv[2])) if sys.argv[2:] else read_classic()
    print(json.dumps(save(found, Path(sys.argv[1]))))
