"""Finding, in new data, the columns that a fitted model uses."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from l1dist._errors import InputError
from l1dist._files.columns import is_target_name, listed, named_among
from l1dist._files.factors import Encoding


class Place(NamedTuple):
    """Where a feature is in new data."""

    column: int
    level: str | None = None
    """Set if the feature is 1 where the column has this level."""
    levels: Sequence[str] | None = None
    """All the levels that the model was fitted with, if it knows them."""


@dataclass(frozen=True)
class Features:
    """The support of a model that was fitted on `width` columns."""

    width: int
    numbers: list[int]
    names: list[str] | None
    encoding: Encoding = field(default_factory=Encoding)
    all_names: Sequence[str] | None = None

    def locate(
        self, labels: Sequence[str] | None, free: Sequence[int], total: int
    ) -> tuple[list[Place], int | None]:
        """Each feature among `total` columns, by name where both sides have names.

        Otherwise they go by position among the columns `free`, those not known to be something
        else. Where only its number shows which column is the target, that is returned too.
        """
        numbered = self.names is None or all(map(str.isdecimal, self._inputs() or ["?"]))
        if (
            labels
            and self.names is not None
            and (not numbered or any(labels[j].isdecimal() for j in free))
        ):
            return self._by_name(labels, free), None
        inputs = self.encoding.columns
        width, target = len(inputs) or self.width, self.encoding.target or ""
        if len(free) == width and not inputs:
            return [Place(free[j]) for j in self.numbers], None
        if len(free) == width:
            return [p._replace(column=free[p.column]) for p in self._by_name(inputs, ())], None
        if labels is None and numbered and target.isdecimal() and max(width, int(target)) < total:
            # Neither table has a header, and the features are known by the first one's numbers.
            own = replace(self, names=self.names or [str(j) for j in self.numbers])
            return own._by_name([str(j) for j in range(total)], ()), int(target)
        raise InputError(
            f"the model was fitted on {width} columns, and this has {len(free)}; without names on "
            "both sides they are matched by position"
        )

    def target_among(self, labels: Sequence[str]) -> str | None:
        """The column that holds what the model predicts, if one does."""
        if self.encoding.target is not None:
            found = [labels[j] for j in named_among([self.encoding.target], labels)]
        else:
            found = [name for name in labels if is_target_name(name) and name not in self._inputs()]
        return found[0] if len(found) == 1 else None

    def _inputs(self) -> Sequence[str]:
        return self.encoding.columns or self.all_names or self.names or ()

    def _by_name(self, labels: Sequence[str], free: Sequence[int]) -> list[Place]:
        names = self.names or []
        ordered = [labels[j] for j in free] if len(free) == self.width else None
        if ordered and [ordered[j] for j in self.numbers] == names:
            return [Place(free[j]) for j in self.numbers]  # which also serves repeated names
        at = {label: j for j, label in enumerate(labels)}
        uses, ours = Counter(labels), Counter(self.all_names or names)
        folded = Counter(label.casefold() for label in labels)
        loosely = {key: j for label, j in at.items() if folded[key := label.casefold()] == 1}
        for name in ours:  # a column that is some feature's very name stands for no other
            if name in at:
                loosely.pop(name.casefold(), None)
        places, absent, levels = [], [], dict(self.encoding.factors)
        for name in names:
            # A factor's features are named column=level, and either part may hold a "=" itself.
            cuts = [len(name), *(k for k, character in enumerate(name) if character == "=")]
            for column in (name[:k] for k in cuts):
                j = at.get(column, loosely.get(column.casefold()))
                if j is not None:
                    break
            if j is None:
                absent.append(next((c for c in levels if name.startswith(c + "=")), name))
            elif uses[labels[j]] > 1 or ours[name] > 1:
                raise InputError(f"several columns are named {column!r}; give each its own name")
            elif column == name:
                places.append(Place(j))
            else:
                if column not in levels and self.all_names is not None:
                    own = [n for n in self.all_names if n.startswith(column + "=")]
                    levels[column] = [n[len(column) + 1 :] for n in own]
                places.append(Place(j, name[len(column) + 1 :], levels.get(column)))
        if absent:
            raise InputError(
                f"the model needs columns that are absent: {listed([*dict.fromkeys(absent)])}"
            )
        return places
