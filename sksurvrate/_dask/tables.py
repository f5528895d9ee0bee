"""Adding up the tables of partitions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._design.cells import Cells
from .._inputs.values import group_codes
from .._numerics.arrays import group_sums

# The table is fitted on the client, which needs about 300 bytes a cell.
_MAX_CELLS = 10**7


def add_tables(tables: Sequence[Cells]) -> Cells:
    """Sum the events and exposure of the cells that have the same keys and interval."""
    frame = pd.concat([cells.frame for cells in tables], ignore_index=True)
    start = np.concatenate([cells.start for cells in tables])
    keys = {f"Column {name!r}": column for name, column in frame.items()}
    group, example = group_codes(keys | {"interval": pd.Series(start)}, len(start))
    check_table_size(len(example))
    amounts = np.vstack([np.column_stack([cells.events, cells.time]) for cells in tables])
    events, time = group_sums(amounts, group, len(example)).T
    position, ones = np.arange(len(example)), np.ones(len(example))
    frame = frame.iloc[example].reset_index(drop=True)
    return Cells(frame, position, events, ones, None, time, start[example])


def check_table_size(n_cells: int) -> None:
    if n_cells > _MAX_CELLS:
        raise ValueError(
            f"The table has over {_MAX_CELLS:,} cells, and it would have to come to the client. "
            "Group continuous columns, or give the follow-up to PiecewiseExpPH, which needs no "
            "table."
        )
