"""Results for other tools.

Each function takes an output, of `Combined` too, or one result; or estimates, budgets and fits by
name, where a further dict is one dataset, folder or table.
`to_hepdata` needs the extra ``hepdata``.
"""

from .hepdata import to_hepdata
from .root import to_root
from .tidy_table import to_csv, to_dataframe

__all__ = ["to_csv", "to_dataframe", "to_hepdata", "to_root"]
