"""The losses by name. To add one, write its file and list it here."""

from l1dist._losses.base import Loss
from l1dist._losses.logistic import Logistic
from l1dist._losses.squared import Squared

SQUARED = Squared()
LOSSES: dict[str, Loss] = {loss.name: loss for loss in (SQUARED, Logistic())}
