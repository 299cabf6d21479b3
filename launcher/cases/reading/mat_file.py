"""Read a case that MATLAB, Octave or SciPy saved as a .mat file."""

import io
import warnings
from typing import Any

import numpy as np
from scipy.io import loadmat

from bus_node.errors import InputError
from launcher.cases.model.origin import Origin
from launcher.cases.reading import fields, mat_layout


def read(data: bytes, source: str) -> fields.Contents:
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(mat_layout.unpacked(data)))
    except Exception as error:  # SciPy has no one exception for a damaged file
        cause = error if isinstance(error, mat_layout.LayoutError) else "it is damaged or cut short"
        raise InputError(f"{source} cannot be read as a .mat file: {cause}") from None
    struct = fields.find_struct({key: _plain(value) for key, value in variables.items()}, source)
    return fields.Contents(struct, Origin(source))


def _plain(value: Any) -> Any:
    """Structs as dictionaries, text as `str`, cell arrays as lists, and tables as they are."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    if value.dtype.kind == "U" and value.size <= 1:
        return str(value.item()) if value.size else ""
    if value.dtype == object:
        return [item if isinstance(item := _plain(cell), str) else None for cell in value.flat]
    return value
