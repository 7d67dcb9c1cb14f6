"""The certificate of `lasso`, where it must look at whole blocks."""

import numpy as np

from l1dist._core import doubt
from l1dist._core.block_model import BlockModel
from l1dist._core.lasso import Lasso
from l1dist._matrices.scans import Scan
from l1dist._point import Point
from l1dist._typing import Array


class BlockLasso(Lasso):
    """Every scan of a `BlockModel` has all its correlations."""

    model: BlockModel

    def _feasible_scales(self, x: Point, scan: Scan) -> list[tuple[float, float]]:
        assert scan.correlations is not None
        scales = 1.0, min(1.0, self._within(scan))
        return [(s, self.model.penalty.conjugate(s * scan.correlations, self.lam)) for s in scales]

    def _uneven_slopes(self, x: Point, residual: Array, scan: Scan) -> float:
        assert scan.correlations is not None
        penalty, values = self.model.penalty, x.dense(self.matrix.shape[1])
        slopes, blocks = penalty.slopes(values, scan.correlations, self.lam), penalty.blocks
        prices = self.lam * penalty.weights + penalty.l2 * blocks.spread(blocks.norms(values))
        worst = float((slopes[prices > 0] / prices[prices > 0]).max(initial=0.0))
        worst = worst if self.projects or not slopes[prices == 0].any() else np.inf
        apart = float(np.sum((residual - scan.vector) ** 2))
        return max(worst, doubt.share(apart, self._bulk(x, residual))) / doubt.SLACK
