"""The tables of several records as one table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import Variable
from stochlag.errors import StochlagError

TIME = Header.of("time", "s")  # of a column that a reader adds


def stacked(tables: Sequence[Table]) -> Table:
    """Return the records one below another, with a last column that numbers them."""
    first = tables[0]
    if len(tables) == 1:
        return first
    check_size(cells=sum(column.size for table in tables for column in table.columns))
    rates = {table.rate for table in tables}
    if len(rates) > 1:
        tables = [_with_time(table) for table in tables]
    headers = tables[0].headers
    if any(table.headers != headers for table in tables):
        raise StochlagError("its records hold different signals; save each kind in a file of its own")

    columns = [np.concatenate([table.columns[k] for table in tables]) for k in range(len(headers))]
    numbers = np.repeat(np.arange(len(tables)) + 1, [len(table.columns[0]) for table in tables])
    rate = first.rate if len(rates) == 1 else None
    return Table(
        [*headers, Header.of("record")],
        [*columns, numbers],
        notes=first.notes,
        rate=rate,
        stated=_stated_by_run(tables),
        matrices=first.matrices,
        is_stacked=True,
    )


def _stated_by_run(tables: Sequence[Table]) -> list[Variable]:
    """Return each number that a table states, with its value in every table: NaN in those that lack it."""
    by_name = [{number.name: number for number in table.stated} for table in tables]
    examples = {name: number for numbers in by_name for name, number in numbers.items()}
    return [
        replace(example, values=np.array([numbers[name].values if name in numbers else np.nan for numbers in by_name]))
        for name, example in examples.items()
    ]


def _with_time(table: Table) -> Table:
    """Return the table with a column of times in place of its rate."""
    if table.rate is None:
        return table
    time = np.arange(len(table.columns[0])) / table.rate
    return replace(table, headers=[*table.headers, TIME], columns=[*table.columns, time], rate=None)
