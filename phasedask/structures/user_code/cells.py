"""The cells of a user's table in compiled code. A cell is a number, or a tuple of numbers."""

from typing import Any

from numba.core import cgutils

from phasedask.structures.llvm import intrinsic, types


def _parts(builder: Any, value: Any, kind: Any) -> list[tuple[Any, Any]]:
    """Each number with its type."""
    if not isinstance(kind, types.BaseTuple):
        return [(value, types.unliteral(kind))]
    return list(zip(cgutils.unpack_tuple(builder, value), map(types.unliteral, kind), strict=True))


def _joined(context: Any, builder: Any, kind: Any, parts: list[Any]) -> Any:
    is_tuple = isinstance(kind, types.BaseTuple)
    return context.make_tuple(builder, kind, parts) if is_tuple else parts[0]


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    (array, index, stride, _), cell = values, signature.args[-1]
    first = builder.gep(
        context.make_array(signature.args[0])(context, builder, array).data, [index]
    )
    count = len(cell) if isinstance(cell, types.BaseTuple) else 1
    return [builder.gep(first, [builder.mul(stride, stride.type(part))]) for part in range(count)]


@intrinsic
def cell_at(_: Any, array: Any, index: Any, stride: Any, like: Any) -> Any:
    """From a contiguous array, read flat. The numbers of a tuple lie `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values)
        parts = [context.unpack_value(builder, array.dtype, address) for address in addresses]
        return _joined(context, builder, like, parts)

    return like(array, types.int64, types.int64, like), generate


@intrinsic
def put_cell(_: Any, array: Any, index: Any, stride: Any, cell: Any) -> Any:
    """Where `cell_at` finds it. Its numbers have the array's type already."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values)
        for address, (part, kind) in zip(addresses, _parts(builder, values[3], cell), strict=True):
            context.pack_value(builder, kind, part, address)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, cell), generate


def narrowed(context: Any, builder: Any, value: Any, source: Any, target: Any) -> tuple[Any, Any]:
    """The code for a cell of the `target` type, and for whether each integer kept its value."""
    kind, fits, numbers = getattr(target, "dtype", target), cgutils.true_bit, []
    for part, given in _parts(builder, value, source):
        numbers.append(number := context.cast(builder, part, given, kind))
        if isinstance(given, types.Integer) and isinstance(kind, types.Integer | types.Boolean):
            back = context.cast(builder, number, kind, given)
            fits = builder.and_(fits, builder.icmp_signed("==", back, part))
            if given.signed != getattr(kind, "signed", False):
                signed = part if given.signed else number
                fits = builder.and_(fits, builder.icmp_signed(">=", signed, signed.type(0)))
    return _joined(context, builder, target, numbers), fits


@intrinsic
def fits_in(_: Any, array: Any, value: Any) -> Any:
    """Whether the array's type holds this number. A float type may round it."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return narrowed(context, builder, values[1], value, array.dtype)[1]

    return types.boolean(array, value), generate
