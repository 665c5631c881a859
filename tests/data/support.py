import io

import numpy as np
from scipy import sparse


def dense(X):
    return X.toarray() if sparse.issparse(X) else X


def assert_holds(data, X, y):
    np.testing.assert_array_equal(dense(data.X), np.array(X, dtype=float), strict=True)
    np.testing.assert_array_equal(data.y, np.array(y, dtype=float), strict=True)


def saved(save, *arguments, **keywords):
    """Return the bytes that `save` writes to a file."""
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()
