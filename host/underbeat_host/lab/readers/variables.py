"""The named arrays in MATLAB, HDF5 and NumPy files."""

import os
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underbeat_host.lab.readers import formats, matlab_worker
from underbeat_host.lab.readers.formats import Format, check_loaded_size, decoding
from underbeat_protocol.errors import UnderbeatError

MAX_VARIABLES = 1024
_MAX_HDF5_NODES = 2**16  # MATLAB makes one for each cell of a cell array
_Index = tuple[int | slice, ...]


@dataclass(frozen=True, slots=True)
class Variable:
    """An array of numbers that is read only where it is indexed."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[_Index], NDArray[Any]]

    @property
    def lengths(self) -> tuple[int, ...]:
        """The shape without its axes of length 1, which MATLAB adds freely."""
        return tuple(length for length in self.shape if length != 1)

    def take(self, *index: int | slice) -> NDArray[Any]:
        """Index the axes of `lengths`."""
        wanted = iter(index)
        return self.read(tuple(0 if length == 1 else next(wanted, slice(None)) for length in self.shape))


def read_variables(path: Path, file_format: Format) -> list[Variable]:
    """Every array of numbers in the file; a struct's fields are named `struct.field`."""
    reader = {Format.MATLAB: _matlab, Format.HDF5: _hdf5, Format.NPY: _npy, Format.NPZ: _npz}[file_format]
    variables = []
    with decoding(file_format), warnings.catch_warnings(action="ignore"):
        for variable in reader(path):
            variables.append(variable)
            if len(variables) > MAX_VARIABLES:
                raise UnderbeatError(f"the file has more than {MAX_VARIABLES} variables")
    return [variable for variable in variables if 0 not in variable.shape]


def _matlab(path: Path) -> Iterator[Variable]:
    command = [sys.executable, "-P", matlab_worker.__file__, str(formats.MAX_LOADED_BYTES)]
    with path.open("rb") as source, tempfile.TemporaryFile() as arrays:
        worker = subprocess.run(command, stdin=source, stdout=arrays, stderr=subprocess.PIPE, check=False)
        if worker.returncode:
            last_line = worker.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(last_line.partition(": ")[2] if worker.returncode == 1 else "it crashed the reader")
        end = arrays.seek(0, os.SEEK_END)
        arrays.seek(0)
        check_loaded_size(float(np.load(arrays)))
        while arrays.tell() < end:
            yield from _fields(str(np.load(arrays)), np.load(arrays))


def _fields(name: str, value: object) -> Iterator[Variable]:
    for field, array in matlab_worker.numeric_fields(name, value):
        yield Variable(field, array.shape, array.dtype.kind == "c", array.__getitem__)


def _hdf5(path: Path) -> Iterator[Variable]:
    import h5py

    def read(name: str, index: _Index) -> NDArray[Any]:
        with h5py.File(path, "r", locking=False) as file:
            values = np.asarray(file[name][index[::-1] if from_matlab else index])
        values = values["real"] + 1j * values["imag"] if values.dtype.names else values
        return values.T if from_matlab else values

    def note(name: str) -> None:
        names.append(name)
        if len(names) > _MAX_HDF5_NODES:
            raise UnderbeatError(f"the file has more than {_MAX_HDF5_NODES:,} groups and arrays")

    names: list[str] = []
    with h5py.File(path, "r", locking=False) as file:
        from_matlab = file.userblock_size == 512  # MATLAB stores its arrays transposed
        # Visiting follows hard links only, so it cannot reach into other files.
        file.visit(note)
        for name in names:
            node = file[name]
            if name.startswith("#") or not isinstance(node, h5py.Dataset) or node.shape is None:
                continue
            is_complex = node.dtype.kind == "c" or node.dtype.names == ("real", "imag")
            elsewhere = node.is_virtual or node.external is not None
            no_numbers = node.attrs.get("MATLAB_class") in (b"char", "char") or "MATLAB_empty" in node.attrs
            no_numbers |= "MATLAB_object_decode" in node.attrs
            if (is_complex or node.dtype.kind in "iuf") and not elsewhere and not no_numbers:
                shape = node.shape[::-1] if from_matlab else node.shape
                yield Variable(name.replace("/", "."), shape, is_complex, partial(read, name))


def _npy(path: Path) -> Iterator[Variable]:
    def mapped() -> NDArray[Any]:
        try:
            array: NDArray[Any] = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            raise _refusal(error) from None
        return array

    def read(field: str, index: _Index) -> NDArray[Any]:
        # Mapped anew for each slice, so that the pages already read do not stay in memory.
        return np.array((mapped()[field] if field else mapped())[index])

    for variable in _fields("", mapped()):
        yield Variable(variable.name, variable.shape, variable.is_complex, partial(read, variable.name))


def _npz(path: Path) -> Iterator[Variable]:
    with zipfile.ZipFile(path) as archive:
        check_loaded_size(sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        refusal = None
        found = False
        for name in arrays.files:
            try:
                array = arrays[name]
            except ValueError as error:
                if (refusal := _refusal(error)) is error:
                    raise
                continue  # notes saved as objects need not spoil the numbers beside them
            for variable in _fields("" if arrays.files == ["arr_0"] else name, array):
                found = found or bool(variable.lengths)
                yield variable
        if refusal and not found:
            raise refusal


def _refusal(error: ValueError) -> Exception:
    if "object" in str(error).lower():
        return UnderbeatError(
            "the file holds pickled objects, which can run code and are never read; save plain arrays"
        )
    return error
