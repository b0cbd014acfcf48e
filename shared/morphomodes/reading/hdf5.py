"""HDF5 files, read without following any reference to another file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from morphomodes.core.errors import FormatError
from morphomodes.reading.context import Reading, quoted, unless_damaged

MAGIC = b"\x89HDF\r\n\x1a\n"
_MOST_COLUMNS = 16


@contextmanager
def opened(path: Path, what: str) -> Iterator[Any]:
    """The file's root. HDF5 will not open a file a second time in another mode, so one that is open is borrowed."""
    import h5py

    with unless_damaged(what):
        handles = h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)
        if borrowed := next((handle for handle in handles if _is_at(h5py.File(handle), path)), None):
            yield h5py.File(borrowed)
        else:
            with h5py.File(path, "r", locking=False) as file:
                yield file


def _is_at(file: Any, path: Path) -> bool:
    return file.driver == "sec2" and os.path.samestat(os.fstat(file.id.get_vfd_handle()), path.stat())


def member(group: Any, path: str) -> Any:
    """A group or dataset, or None. It is reached by plain links only, since others can lead to other files."""
    import h5py

    for name in path.split("/"):
        link = group.get(name, getlink=True)
        if link is None:
            return None
        if not isinstance(link, h5py.HardLink):
            raise _elsewhere(path)
        group = group[name]
    return group


def array(group: Any, name: str, reading: Reading, kinds: str = "iufb") -> NDArray[Any]:
    """A dataset of one of these `kinds` of NumPy."""
    dataset = member(group, name)
    if dataset.is_virtual or dataset.external:
        raise _elsewhere(name)
    if dataset.dtype.kind not in kinds:
        raise ValueError("a dataset holds another kind of values")
    # A few bytes can declare a dataset of any size.
    reading.check("max_positions", max(len(dataset), dataset.size / _MOST_COLUMNS), "objects")
    reading.check_unpacked(dataset.nbytes, dataset.file.id.get_filesize())
    return np.asarray(dataset[()])


def _elsewhere(name: str) -> FormatError:
    return FormatError(f"{quoted(name)} in the HDF5 file refers to data elsewhere. Export one self-contained file.")
