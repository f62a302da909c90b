"""Read cases from a file or a data frame: one line for each case, one column for each node.

Each kind of source becomes a `Grid` of text cells: `delimited` reads text, `workbooks` reads
spreadsheets, and `frames` reads Parquet and Python's objects. Then `header` finds the node of each
column, `lines` the lines that are cases, and `cells` the finding in each cell.
The entry point is `reading.read_cases`.
"""

import numpy as np
from numpy.typing import NDArray

UNOBSERVED = -1
StateCodes = NDArray[np.int32]
"""On [case, column]: the code of a finding, or `UNOBSERVED`. Code s observes state s."""
