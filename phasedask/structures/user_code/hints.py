"""What a loop around a user's function tells LLVM, so that it can use vector instructions."""

from typing import Any

from llvmlite.binding import llvm_version_info

from phasedask.structures.llvm import call, instruction, intrinsic, ir, types


def emit_facts(builder: Any, *facts: Any) -> None:
    for fact in facts:
        call(builder, "llvm.assume", ir.VoidType(), fact)


@intrinsic
def assume(_: Any, fact: Any, other: Any) -> Any:
    """LLVM drops the tests that these two settle. They have to be true."""
    return instruction(types.none, (types.boolean, types.boolean), emit_facts)


def _emit_apart(builder: Any) -> None:
    for argument in builder.function.args:
        if isinstance(argument.type, ir.PointerType):
            argument.add_attribute("noalias")


@intrinsic
def keep_apart(_: Any) -> Any:
    """For a helper that reads nothing that it writes, unless through the same argument."""
    return instruction(types.none, (), _emit_apart)


@intrinsic
def vectorize(_: Any) -> Any:
    """As `keep_apart`, and LLVM is told to use the widest vectors that the CPU has.

    It is kept from gathering them, since many CPUs take longer over that than over a plain loop.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        _emit_apart(builder)
        machine, _, features = context.codegen().magic_tuple()
        wishes = {'"prefer-vector-width"="512"'}
        if machine.startswith("x86_64") and features and llvm_version_info >= (18,):
            wishes |= {f'"target-features"="{features},+prefer-no-gather"', "noinline"}
        # llvmlite's own method refuses the attributes that it does not know.
        set.update(builder.function.attributes, wishes)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def read_ahead(_: Any, function: Any, i: Any, args: Any) -> Any:
    """Read element `i` of the `args` that have one for each row, before a loop along that row.

    If the function reads one under a condition, LLVM dare not move that out of the loop by itself.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        for place in function.by_row:
            given = builder.extract_value(values[2], place)
            data = context.make_helper(builder, args[place], given).data
            element = builder.load(builder.gep(data, [values[1]]), align=1)
            # An empty instruction uses it, or else the read would be dropped.
            builder.asm(ir.FunctionType(ir.VoidType(), [element.type]), "", "X", [element], True)
        return context.get_dummy_value()

    return types.none(function, types.int64, args), generate
