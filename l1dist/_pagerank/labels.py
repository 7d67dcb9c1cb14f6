"""From a node's label to its number."""

from functools import cached_property
from typing import Any

import numpy as np

from l1dist._errors import InputError
from l1dist._typing import Array, Indices


class Labels:
    """The label of each node, in order.

    Files do not say whether 30 is a number or a name, so each finds the other when it must. With
    `or_position`, names that are no numbers leave the integers to stand for positions.
    """

    def __init__(self, values: Array, *, or_position: bool = False) -> None:
        self.values = values.view()
        self.values.flags.writeable = False  # every result shares them
        self._integers = values.dtype.kind in "iu"
        self._or_position = or_position and all(
            isinstance(name, str) and not name.strip().isdecimal() for name in values
        )

    def __len__(self) -> int:
        return len(self.values)

    def find(self, label: Any) -> int:
        """The node's number, or -1."""
        if isinstance(label, np.generic | np.ndarray) and label.ndim == 0:
            label = label.item()
        if self._integers:
            return self._find_integer(label)
        try:
            node = self._numbers.get(label, -1)
        except TypeError:
            return -1
        if node >= 0 or not isinstance(label, int):
            return node
        if self._or_position and not isinstance(label, bool) and 0 <= label < len(self):
            return label
        return self._numbers.get(str(label), -1)

    def find_all(self, labels: Any) -> Indices:
        """`find` for each of a list or a vector."""
        if isinstance(labels, list) and set(map(type, labels)) == {int}:
            labels = np.array(labels, np.int64 if max(map(abs, labels)) < 2**63 else object)
        is_array = isinstance(labels, np.ndarray)
        if not (is_array and labels.dtype.kind == self.values.dtype.kind == "i"):
            return np.fromiter(map(self.find, labels.tolist() if is_array else labels), np.int64)
        nodes = labels.astype(np.int64).clip(0, len(self) - 1)
        if np.array_equal(self.values[nodes], labels):  # the usual case needs no search
            return nodes
        nodes = np.searchsorted(self.values, labels, sorter=self._order).clip(max=len(self) - 1)
        nodes = nodes if self._order is None else self._order[nodes]
        return np.where(self.values[nodes] == labels, nodes, -1)

    def unknown(self, label: Any) -> InputError:
        """The error for a label that was not found."""
        hint = ""
        if isinstance(label, float):
            hint = "; weights over all nodes go in reset="
        elif not self._integers:
            folded = str(label).strip().casefold()
            twin = next((name for name in self._numbers if str(name).casefold() == folded), None)
            hint = "" if twin is None else f"; did you mean {twin!r}?"
        return InputError(f"unknown node {label!r}: the graph has no such label{hint}")

    def _find_integer(self, label: Any) -> int:
        if isinstance(label, bool):
            return -1  # a mask, mistaken for a list of nodes
        try:
            number = int(label)
        except (TypeError, ValueError, OverflowError):
            return -1
        if (number != label and not isinstance(label, str)) or abs(number) >= 2**63:
            return -1
        if 0 <= number < len(self) and self.values[number] == number:
            return number
        place = min(int(self.values.searchsorted(number, sorter=self._order)), len(self) - 1)
        node = place if self._order is None else int(self._order[place])
        return node if self.values[node] == number else -1

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        return {label: node for node, label in enumerate(self.values.tolist())}

    @cached_property
    def _order(self) -> Indices | None:
        return None if (self.values[1:] > self.values[:-1]).all() else np.argsort(self.values)
