"""The best plain loops that we know, compiled for one core. They check nothing.

They may rely on what a user would know of the input, such as that its weights are small and whole.
"""

import numba
import numpy as np

compiled = numba.njit(nogil=True, cache=True)
unsigned = np.uint64  # such an index spares numba's test for a negative one
RING = 256  # a power of two, above every weight that counts as small
