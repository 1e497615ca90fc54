"""Turns a task in Dask's own form into a plain `Call`, and the keys of its inputs.

Dask's form takes longer to pickle and to call than a quick task takes. A task that its optimiser
has fused is a small graph, which Dask puts in order again at each call. Here that is done once, and
the tasks of a layer share the result. A call is made of tuples, so it can be searched and copied.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any, TypeAlias

from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef

from phasedask.engine import dask_internals
from phasedask.engine.collections.remote import as_it_is
from phasedask.scheduler.building.nodes import Node, Part
from phasedask.scheduler.tasks import Call

# A call in a fused task, the places of its inputs among the values, and of those that it uses up.
_Step: TypeAlias = tuple[Callable[..., Any], tuple[Any, ...], tuple[int, ...], tuple[int, ...]]

ALIAS: Call = as_it_is, ()
_ONE_INPUT = (*ALIAS, 1)
_NESTED = GraphNode, Part


class Flattener:
    def __init__(self) -> None:
        # By the id of a fused task's graph, which is kept so that no other gets that id.
        self._steps: dict[tuple[Any, ...], tuple[tuple[_Step, ...], Any]] = {}

    def flatten(self, node: Any) -> tuple[Call, list[Any]]:
        """The inputs are in the order of the arguments, which keeps neighbouring tasks together."""
        if type(node) is Alias:
            return ALIAS, [node.target]
        if type(node) is DataNode:
            return (as_it_is, (node.value,)), []
        if type(node).__call__ is not Task.__call__:
            keys = list(node.dependencies)
            return (_call_node, (node, tuple(keys))), keys
        if dask_internals.is_fused(node):
            return self._with_inputs(_call_steps, (self._steps_of(*node.args[:3]), *node.args[3:]))
        return self.flatten_call(node)

    def flatten_call(self, call: Task | Node) -> tuple[Call, list[Any]]:
        if not (named := call.kwargs):
            return self._with_inputs(call.func, call.args)
        return self._with_inputs(_call_named, (call.func, (*named,), *named.values(), *call.args))

    def _with_inputs(self, function: Any, arguments: Sequence[Any]) -> tuple[Call, list[Any]]:
        constants: list[Any] = []
        places, inputs, parts, is_nested = [], [], [], False
        for place, argument in enumerate(arguments):
            if isinstance(argument, TaskRef):
                inputs.append(argument.key)
                parts.append(_ONE_INPUT)
            elif not isinstance(argument, _NESTED) or type(argument) is DataNode:
                constants.append(argument.value if type(argument) is DataNode else argument)
                continue
            else:
                if type(argument) is Part:
                    inner, keys = self._with_inputs(argument.func, argument.args)
                else:
                    inner, keys = self.flatten(argument)
                inputs += keys
                parts.append((*inner, len(keys)))
                is_nested |= inner is not ALIAS
            places.append(place)
        call = call_of(function, constants, places)
        return ((_call_nested, (*call, tuple(parts))) if is_nested else call), inputs

    def _steps_of(
        self, graph: Mapping[Any, Any], result: Any, given: Sequence[Any]
    ) -> tuple[_Step, ...]:
        if (known := self._steps.get(name := (id(graph), result, *given))) is None:
            known = self._steps[name] = self._in_order(graph, result, given), graph
        return known[0]

    def _in_order(
        self, graph: Mapping[Any, Any], result: Any, given: Sequence[Any]
    ) -> tuple[_Step, ...]:
        """Depth first, and without recursion, since a fused chain may be of any length."""
        place_of = {key: place for place, key in enumerate(given)}
        made = [(ALIAS, [place_of[result]])] if result in place_of else []
        stack, opened = [result], dict[Any, tuple[Call, list[Any]]]()
        while stack:
            if (key := stack[-1]) in place_of:
                stack.pop()
            elif key not in opened:
                opened[key] = self.flatten(graph[key])
                stack += reversed(opened[key][1])
            else:
                call, inputs = opened[key]
                made.append((call, [place_of[need] for need in inputs]))
                place_of[key] = len(given) + len(made) - 1
        last_use = {need: step for step, (_, needs) in enumerate(made) for need in needs}
        return tuple(
            (*call, tuple(needs), tuple(need for need in needs if last_use[need] == step))
            for step, (call, needs) in enumerate(made)
        )


def call_of(function: Callable[..., Any], constants: Sequence[Any], places: Sequence[int]) -> Call:
    """The inputs go to these places among all the arguments."""
    if not places or places[0] == len(constants):  # the inputs come last
        return function, tuple(constants)
    return _call_mixed, (function, tuple(constants), tuple(places))


def _call_mixed(
    function: Any, constants: Sequence[Any], places: Sequence[int], *inputs: Any
) -> Any:
    mixed = list(constants)
    for place, value in zip(places, inputs, strict=True):
        mixed.insert(place, value)
    return function(*mixed)


def _call_named(function: Any, names: Sequence[str], *values: Any) -> Any:
    return function(*values[len(names) :], **dict(zip(names, values, strict=False)))


def _call_nested(
    function: Any, constants: Sequence[Any], parts: Sequence[Any], *inputs: Any
) -> Any:
    """Each part is a call of its own, with the number of inputs that it takes."""
    rest = iter(inputs)
    made = [inner(*arguments, *islice(rest, count)) for inner, arguments, count in parts]
    return function(*constants, *made)


def _call_steps(steps: Sequence[_Step], *inputs: Any) -> Any:
    values = list(inputs)
    for function, constants, needs, used_up in steps:
        values.append(function(*constants, *map(values.__getitem__, needs)))
        for place in used_up:
            values[place] = None
    return values[-1]


def _call_node(node: GraphNode, keys: Sequence[Any], *inputs: Any) -> Any:
    return node(dict(zip(keys, inputs, strict=True)))
