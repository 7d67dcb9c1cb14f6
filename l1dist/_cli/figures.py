"""`--plot`: several figures, one above another, in one file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

SUFFIXES = (".png", ".pdf", ".svg")


def save(target: Path, panels: Sequence[Callable[..., Any]]) -> None:
    """Each panel is called with `ax=`. No window system is needed."""
    from matplotlib.figure import Figure

    from l1dist._files.outputs import replacing

    figure = Figure(figsize=(8, 3.8 * len(panels)), layout="constrained")
    for panel, ax in zip(panels, figure.subplots(len(panels), squeeze=False).flat, strict=True):
        panel(ax=ax)
    with replacing(target) as draft:
        figure.savefig(draft, dpi=130)
