"""A network's links from a file: a list of edges, or an adjacency matrix."""

from collections.abc import Callable, Sequence

import numpy as np

from petc_master.arrays import Floats
from petc_master.errors import InputError, suggest
from petc_master.scenario.network import EdgeList, Pair
from petc_master.scenario.tables import Table, TableFile
from petc_master.scenario.tables.cells import is_value
from petc_master.scenario.tables.headings import Column
from petc_master.scenario.tables.table import MissingColumnError, Request

_FORMS = (
    "Give a list with the columns sender, receiver and optionally weight, "
    "or an adjacency matrix with a row and a column for each agent."
)


def read_graph(
    file: TableFile, keys: EdgeList, agents: Sequence[str], check_size: Callable[[int], None]
) -> tuple[list[Pair], bool]:
    """The pairs, and whether they run one way only."""
    columns: Sequence[Column]
    try:
        table = file.table(Request(("sender", "receiver"), part=keys.table))
        columns = "sender", "receiver", "weight"
    except MissingColumnError:
        table, columns = file.table(Request(part=keys.table)), (1, 2, 3)
        if not _is_bare_list(table, agents):
            return _matrix_pairs(table, keys, agents, check_size)
    if keys.rows:
        raise InputError("is for a matrix, and this is a list of links", "Remove it.", key="rows")
    check_size(len(table.rows) * (1 if keys.directed else 2))
    return _listed_pairs(table, columns, agents), keys.directed


def _is_bare_list(table: Table, agents: Sequence[str]) -> bool:
    if len(table.columns) > 3 or any(table.header):
        return False
    first, second = (table.labels(column)[0] for column in (1, 2))
    return {first[0], second[0]} <= set(agents) and not any(map(is_value, first + second))


def _listed_pairs(table: Table, columns: Sequence[Column], agents: Sequence[str]) -> list[Pair]:
    sender, receiver, weight = columns
    if not table.rows:
        raise InputError("has no row", "Add a row for each link.", file=table.path)
    if len(list(filter(None, table.header))) > 2 and not table.has(weight):
        raise InputError(
            "has further columns, but none named 'weight'",
            "Name the weights' column 'weight', or remove the others.",
            file=table.path,
        )
    weights = table.numbers(weight).tolist() if table.has(weight) else [1.0] * len(table.rows)
    pairs = list(zip(table.texts(sender), table.texts(receiver), weights, strict=True))
    known = dict.fromkeys(agents)
    for row, pair in enumerate(pairs):
        for agent in pair[:2]:
            if agent not in known:
                raise table.error(row, f"unknown agent '{agent}'", suggest(agent, known))
    return pairs


def _matrix_pairs(
    table: Table, keys: EdgeList, agents: Sequence[str], check_size: Callable[[int], None]
) -> tuple[list[Pair], bool]:
    names, matrix = _matrix(table, agents)
    check_size(int(np.count_nonzero(matrix)))
    if matrix.diagonal().any() and any(np.allclose(matrix.sum(axis), 0) for axis in (0, 1)):
        raise InputError(
            "holds a Laplacian, not an adjacency matrix",
            "Put zeros on the diagonal, and give the weights their own sign.",
            file=table.path,
        )
    uneven = np.argwhere(matrix != matrix.T)
    if uneven.size and not keys.rows:
        # Graph theory writes a link from i to j in row i, and the consensus literature in row j.
        first, second = (names[index] for index in uneven[0])
        raise InputError(
            f"the matrix is not symmetric between {first} and {second}, so its direction matters",
            'Set rows = "senders" if a row lists who hears that agent, or rows = "receivers" if it '
            "lists whom that agent hears.",
            file=table.path,
        )
    matrix = matrix.T if keys.rows == "receivers" else matrix
    ends = np.argwhere(matrix if uneven.size else np.triu(matrix)).tolist()
    return [(names[i], names[j], float(matrix[i, j])) for i, j in ends], bool(uneven.size)


def _matrix(table: Table, agents: Sequence[str]) -> tuple[Sequence[str], Floats]:
    """With the agents of its rows, which are also those of its columns."""
    side, has_header = table.texts(1), any(table.header)
    top = table.header if has_header else [table.cell(k + 1, 0) for k in range(len(table.columns))]
    has_side, has_top = _are_names(side[1:], agents), _are_names(top[1:], agents)
    # pandas and spreadsheets number the columns, and perhaps the rows.
    numbered = len(side) == len(agents) + 1 and _counts(top[not top[0] :], agents)
    if numbered:
        has_top, has_side = True, top[0] == "" and top[1:] == side[1:]
    first_row = int(has_top and not has_header)
    across, down = top[has_side:], side[first_row:]
    if len(across) != len(down) or (len(down) != len(agents) and not (has_top or has_side)):
        raise InputError(
            f"has no column named 'sender', and as a matrix it is {len(down)} by {len(across)}, "
            f"for {len(agents)} agents",
            _FORMS,
            file=table.path,
        )
    if (numbered and not set(across) <= set(agents)) or not (has_top or has_side):
        across = down = list(agents)
    across, down = across if has_top else down, down if has_side else across
    known = dict.fromkeys(agents)
    for row, name in [*((0, name) for name in across), *enumerate(down, start=first_row)]:
        if name not in known:
            raise table.error(row, f"unknown agent '{name}'", f"{suggest(name, known)} {_FORMS}")
    places = {name: index + has_side + 1 for index, name in enumerate(across)}
    if len(places) < len(across) or places.keys() != set(down):
        raise table.error(
            0, "the rows and the columns are not of the same agents", "Give each one of either."
        )
    rows = slice(first_row, None)
    columns = [table.numbers(places[name], blanks=True, rows=rows) for name in down]
    return down, np.nan_to_num(np.column_stack(columns))


def _are_names(cells: list[str], agents: Sequence[str]) -> bool:
    """One word among numbers is a slip, and no label."""
    words = [cell for cell in cells if cell and not is_value(cell)]
    return 2 * len(words) > len(cells) or not set(words).isdisjoint(agents)


def _counts(labels: list[str], agents: Sequence[str]) -> bool:
    """Whether these numbers can stand for the agents."""
    counts = ([str(first + index) for index in range(len(agents))] for first in (0, 1))
    return labels in counts or (set(labels) <= set(agents) and all(map(is_value, labels)))
