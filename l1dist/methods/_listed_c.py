"""Methods to register."""

from l1dist._core.method import Method

LISTED: tuple[Method, ...] = ()
