"""What the cube holds for each cell."""

import math
from typing import Any, TypeAlias

from l1dist._store.cube import PENDING

Record: TypeAlias = dict[str, Any]
"""One cell's values by variable; what it leaves out keeps the variable's empty value."""

EMPTY: Record = {
    "status": PENDING,
    "message": "",
    "converged": False,
    "solved": False,
    "seed": -1,
    **dict.fromkeys(("gap", "objective", "residual_norm", "l1_norm", "lam_used"), math.nan),
    **dict.fromkeys(("seconds", "cpu_seconds", "products", "iterations", "nnz"), math.nan),
}
AGAINST_TRUTH: Record = dict.fromkeys(
    ("rel_error", "sq_rel_error", "max_error", "false_nonzeros", "missed_nonzeros", "recovered"),
    math.nan,
)
RESERVED = frozenset([*EMPTY, *AGAINST_TRUTH, "method", "repeat", "case"])

LED_BY = ("l1_norm", "residual_norm", "lam_used")
"""All that a cell needs from the cell that it is to match."""
NO_ANSWER = ("error", "timeout", "crashed")


def failure(status: str, message: str) -> Record:
    # File names in messages may hold bytes that are not text.
    return {"status": status, "message": message[:1000].encode(errors="replace").decode()}
