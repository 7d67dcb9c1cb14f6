"""The penalised problem that a model calls for."""

from l1dist._core.block_lasso import BlockLasso
from l1dist._core.block_model import BlockModel
from l1dist._core.lasso import Lasso
from l1dist._core.model import Model
from l1dist._core.smooth_lasso import SmoothLasso
from l1dist._core.smooth_model import SmoothModel


def lasso_on(model: Model, lam: float) -> Lasso:
    if isinstance(model, SmoothModel):
        return SmoothLasso(model, lam)
    return BlockLasso(model, lam) if isinstance(model, BlockModel) else Lasso(model, lam)
