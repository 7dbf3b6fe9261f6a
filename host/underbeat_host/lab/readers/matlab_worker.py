"""Load a MATLAB file older than v7.3 in a process of its own, because a damaged one can crash SciPy's reader.

As a script it takes the file on standard input and a limit in bytes, and writes .npy arrays to standard output: the
size of the contents and then, if that is within the limit, a name and an array for each variable.
"""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MAX_DEPTH = 8  # four structs within each other, since each field is wrapped in a cell


def numeric_fields(name: str, value: object, depth: int = _MAX_DEPTH) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays of numbers in a value; a struct's fields are named `struct.field`."""
    if not isinstance(value, np.ndarray) or depth < 0:
        return
    if value.dtype.kind in "iufc":
        yield name, value
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from numeric_fields(f"{name}.{field}" if name else field, value[field], depth - 1)
    elif value.dtype.kind == "O" and value.size == 1:
        yield from numeric_fields(name, value.item(), depth - 1)


def _convert(limit_bytes: int) -> None:
    from scipy.io import loadmat, whosmat

    source, target = sys.stdin.buffer, sys.stdout.buffer
    size_bytes = sum(8.0 * math.prod(shape) for _, shape, kind in whosmat(source) if kind != "sparse")
    np.save(target, size_bytes)
    if size_bytes > limit_bytes:
        return
    source.seek(0)
    for variable, value in loadmat(source).items():
        if not variable.startswith("__"):
            for name, array in numeric_fields(variable, value):
                np.save(target, name)
                np.save(target, array)


if __name__ == "__main__":
    _convert(int(sys.argv[1]))
