"""How much a file may hold or claim. Each limit is checked before the memory is asked for."""

from phasedask.inputs import checks
from phasedask.inputs.arrays import MOST_OBJECTS
from phasedask.system.memory import usable_bytes

MOST_COLUMNS = 20_000  # more than a spreadsheet has

_MEMORY_PER_BYTE = 8  # about what it takes to make a graph of an edge list
_MEMORY_PER_VERTEX = 32  # that any run needs


def most_bytes(max_bytes: int | None) -> int:
    """The limit on an input, both as it is stored and once it is unpacked."""
    if max_bytes is None:
        return usable_bytes() // _MEMORY_PER_BYTE
    return checks.whole_number(max_bytes, "max_bytes", least=0)


def most_vertices() -> int:
    return min(MOST_OBJECTS, usable_bytes() // _MEMORY_PER_VERTEX)
