"""The public solve functions: each checks its input once, poses a problem and picks a method."""

from l1dist._api.penalised import lambda_max, lasso

__all__ = ["lambda_max", "lasso"]
