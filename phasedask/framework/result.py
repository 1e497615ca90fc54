"""What all results share: a table, a plot, and a card in a notebook."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace, pictures_of
from phasedask.framework.table import Chosen, Named, Table
from phasedask.graph.labels import Labels
from phasedask.structures.jit import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Declared = Mapping[str, str | Chosen | Named]


class Result:
    """A subclass declares its table: the name of its `index`, and the attribute for each column.

    `rows` names an attribute that has, or that is, the number of rows. By default that is the first
    column. A column whose attribute is None is left out.
    """

    trace: Trace
    _declared: ClassVar[tuple[str, str, Declared]]

    def __init_subclass__(
        cls, *, columns: Declared | None = None, index: str = "position", rows: str = ""
    ) -> None:
        if columns is not None:
            cls._declared = index, rows or str(next(iter(columns.values()))), columns

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each object. Whatever lies on a cluster is fetched.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.lis([1, 3, 2]).to_pandas().to_dict("list")
        {'rank': [1, 2, 2], 'selected': [True, False, True]}
        """
        return self._table().to_pandas()

    def to_dask(self, beside: Any = None, *, runner: Runner | None = None) -> Any:
        """The same table as a Dask DataFrame that is made and kept on the workers.

        The index of `to_pandas` is its first column. `beside` is a Dask DataFrame with a row for
        each object, such as the input, whose columns then take that place.

        Examples
        --------
        >>> import phasedask as ph
        >>> list(ph.lis([1, 3, 2]).to_dask().columns)
        ['position', 'rank', 'selected']
        """
        return self._table().to_dask(beside, runner)

    def plot(self, *, ax: Any = None, pos: Any = None) -> "Figure":
        """Draw the problem and its answer with Matplotlib.

        A long sequence is drawn from a sample. Input in Dask collections is not drawn.

        Parameters
        ----------
        ax
            The axes to draw on. By default there is a new figure.
        pos
            For a graph, the coordinates of its vertices: a dictionary from each label to (x, y), a
            DataFrame with the labels as its index, or an array with a row for each of the graph's
            `nodes`. With these a graph may have a million vertices, and otherwise 20,000.
        """
        return pictures_of(self.trace, pos).plot("problem", ax)

    def _repr_html_(self) -> str:
        return pictures_of(self.trace).card(repr(self), "frontier")

    def _table(self) -> Table:
        (index, counted, declared), columns = self._declared, {}
        for name, source in declared.items():
            if (
                values := getattr(self, source if isinstance(source, str) else source[0])
            ) is not None:
                columns[name] = values if isinstance(source, str) else type(source)(values)
        rows = getattr(self, counted)
        return Table(index, rows if isinstance(rows, int | Labels) else len(rows), columns)


class GraphResult(Result):
    """One with a row for each vertex."""

    _labels: Labels

    def __init_subclass__(cls, *, columns: Declared | None = None) -> None:
        super().__init_subclass__(columns=columns, index="node", rows="_labels")

    @property
    def nodes(self) -> Array:
        """The graph's labels, or the numbers of a program's objects."""
        return self._labels.array
