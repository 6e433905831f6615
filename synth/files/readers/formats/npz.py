"""NumPy's .npz and .npy files. Pickled objects are never loaded."""

import io

import numpy as np

from synth.errors import InputError
from synth.files.readers.contents import Contents, Source, Variable
from synth.files.readers.guards import archive_members, parsing

NAME = "NumPy file"


def recognises(file: Source) -> bool:
    members = archive_members(file.data)
    return file.data.startswith(b"\x93NUMPY") or {m[-4:] for m in members} == {".npy"}


def read(file: Source) -> Contents:
    variables = []
    with parsing(NAME):
        content = np.load(io.BytesIO(file.data), allow_pickle=False)
        arrays = {"array": content} if isinstance(content, np.ndarray) else content
        for name in arrays:
            try:
                values = np.asarray(arrays[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                continue
            if fields := values.dtype.names:
                variables += [Variable((name, field), values[field]) for field in fields]
            else:
                variables.append(Variable((name,), values))
    if not variables:
        raise InputError(
            "This NumPy file holds no plain arrays of numbers, and pickled objects are never "
            "loaded. Save it with numpy.savez(file, freq_hz=f, response=H)."
        )
    return Contents(variables=variables)
