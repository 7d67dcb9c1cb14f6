"""Rows of one size for Ax = b, whose solutions do not depend on the rows' scales.

A method meets the constraint to within tol·‖b‖, which says nothing of a row far lighter than the
rest. So such rows are given weights, and the result is put back in the user's units.
"""

from dataclasses import replace

import numpy as np

from l1dist._api.public import CheckedInput
from l1dist._core.model import Model
from l1dist._core.result import Result, Status
from l1dist._matrices.row_sizes import levelling_factors, row_sizes

_UNEVEN = 1e3


class Levelled:
    """`model` is that of the inputs, with weights on the rows if they are `uneven`."""

    def __init__(self, inputs: CheckedInput, *, looks_ahead: bool = False) -> None:
        keywords, matrix = inputs.keywords, inputs.matrix
        weights = keywords.row_weights(len(inputs.b), inputs.source.row_labels)
        self._inputs, self._weights = inputs, 1.0 if weights is None else weights
        factors = None
        if not keywords.standardize:  # whose scales depend on the weights
            with np.errstate(all="ignore"):  # the first scan names a bad entry
                sizes = row_sizes(matrix).reshape(-1, matrix.parts).max(axis=1)
                factors = levelling_factors(sizes * np.sqrt(self._weights), _UNEVEN)
        self.uneven = factors is not None
        if factors is not None:
            keywords = replace(keywords, sample_weight=self._weights * factors**2)
        self.model: Model = replace(inputs, keywords=keywords).model(looks_ahead=looks_ahead)

    def restored(self, result: Result) -> Result:
        """`result`, with the residual norm of the rows as they were given."""
        if not self.uneven:
            return result
        b, used = self._inputs.b, result.support
        fit = self.model.predictions(used, result.x[np.newaxis, used], np.arange(len(b)))[0]
        norm = float(np.sqrt(np.sum(self._weights * np.abs(b - fit - result.intercept).T ** 2)))
        if result.status is Status.INFEASIBLE:
            message = f"no x meets the constraint: the residual norm of the x found is {norm:.6g}"
            result = replace(result, message=message)
        return replace(result, residual_norm=norm)
