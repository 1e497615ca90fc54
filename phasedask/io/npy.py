"""NumPy's .npy files."""

import io
import math
from tokenize import TokenError

import numpy as np

from phasedask.io.files import File
from phasedask.structures.jit import Array


def is_npy(file: File) -> bool:
    return file.suffix == ".npy" or file.content.startswith(np.lib.format.MAGIC_PREFIX)


def read_npy(file: File) -> Array:
    """Unlike `numpy.load`, this checks the size that the header claims before it allocates."""
    stream = io.BytesIO(file.content)
    try:
        first_version = np.lib.format.read_magic(stream) == (1, 0)
        shape, column_major, dtype = (
            np.lib.format.read_array_header_1_0(stream)
            if first_version
            else np.lib.format.read_array_header_2_0(stream)
        )
    except (ValueError, SyntaxError, TypeError, TokenError) as error:
        raise file.error(f"this is not a .npy file ({error})") from None
    if dtype.kind not in "biufMm" or min(shape, default=0) < 0:
        raise file.error(f"expected an array of numbers or times, but found {dtype} of {shape}")
    count, stored = math.prod(shape), (len(file.content) - stream.tell()) // dtype.itemsize
    if stored != count:
        raise file.error(f"the header promises {count:,} values, but the file holds {stored:,}")
    values = np.frombuffer(file.content, dtype, count, stream.tell())
    return values.reshape(shape, order="F" if column_major else "C")
