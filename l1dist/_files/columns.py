"""Finding columns by name, and the part that each plays."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from l1dist._errors import InputError, unknown
from l1dist._files.options import ReadOptions

_TARGETS = ("y", "b", "target", "response", "label")
_INDEX = re.compile(r"Unnamed: 0(\.\d+)*|__index_level_\d+__|row[._]?names?|\.\.\.1", re.I)


def is_index_name(name: str) -> bool:
    """Whether pandas or R gives this name to row names that had none."""
    return bool(_INDEX.fullmatch(name))


def is_target_name(name: str) -> bool:
    """Whether a column of this name is the target by default."""
    return name.casefold() in _TARGETS


def find(wanted: str, names: Sequence[str], what: str = "column") -> int:
    """The position of a name: as spelt, else in any letter case, else a number from 0."""
    wanted = str(wanted).strip()
    found = [j for j, name in enumerate(names) if name == wanted] or [
        j for j, name in enumerate(names) if name.casefold() == wanted.casefold()
    ]
    if len(found) > 1:
        raise InputError(f"{what}s {found} are all named {wanted!r}; give the number of one")
    if found:
        return found[0]
    if wanted.isdecimal() and int(wanted) < len(names):
        return int(wanted)
    raise unknown(what, wanted, names)


def named_among(wanted: Iterable[str], names: Sequence[str]) -> list[int]:
    """The positions of those names that are there, as spelt or else in any letter case."""
    found = []
    for name in filter(None, map(str.strip, wanted)):
        exact = [j for j, other in enumerate(names) if other == name]
        found += exact or [
            j for j, other in enumerate(names) if other.casefold() == name.casefold()
        ]
    return found


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(f"{name!r:.60}" for name in names[:8]) + more


@dataclass(frozen=True)
class Roles:
    """Which of a table's columns form A and b."""

    labels: Sequence[str]
    predictors: list[int]
    target: int | None
    names: list[str] | None
    notes: list[str]

    @property
    def used(self) -> list[int]:
        """The predictors, then the target."""
        return self.predictors + ([] if self.target is None else [self.target])


def assign_roles(
    labels: Sequence[str],
    options: ReadOptions,
    *,
    named: bool,
    index: Collection[int],
    blank: Collection[int] = (),
    guess_target: bool,
) -> Roles:
    """Divide the columns; row names (`index`) and empty columns (`blank`) are no predictors."""
    dropped = sorted({find(name, labels) for name in options.drop})
    aside = {*dropped, *index, *blank}
    target = None
    if options.target is not None:
        target = find(options.target, labels)
        if target in dropped:
            raise InputError(f"column {labels[target]!r} is given to both --target and --drop")
    elif guess_target:
        likely = [j for j, name in enumerate(labels) if is_target_name(name) and j not in aside]
        if len(likely) > 1:
            choices = listed([labels[j] for j in likely])
            raise InputError(f"the target may be any of {choices}; choose with --target")
        target = likely[0] if likely else None
    predictors = [j for j in range(len(labels)) if j not in aside and j != target]
    notes = [] if target is None else [f"target {labels[target]!r}"]
    set_aside = [_row_names(labels, index)] * bool(index) + [
        listed([labels[j] for j in dropped])
    ] * bool(dropped)
    if set_aside:
        notes.append("set aside: " + ", ".join(set_aside))
    if not named:
        notes.append("no header")
    # Without a header, the file's own column numbers serve as names once they differ from A's.
    renumbered = predictors != list(range(len(predictors)))
    names = distinct([labels[j] for j in predictors]) if named or renumbered else None
    return Roles(labels, predictors, target, names, notes)


def _row_names(labels: Sequence[str], index: Collection[int]) -> str:
    own = [
        labels[j] for j in index if labels[j] not in ("", str(j)) and not is_index_name(labels[j])
    ]
    return "row names" + f" ({listed(own)})" * bool(own)


def distinct(names: list[str]) -> list[str]:
    """Repeated names numbered as R and pandas do, since results are keyed by name."""
    taken, repeats, result = set(names), dict[str, int](), []
    for name in names:
        unique = name
        if name in repeats:
            while unique in taken:
                repeats[name] += 1
                unique = f"{name}.{repeats[name]}"
            taken.add(unique)
        repeats.setdefault(name, 0)
        result.append(unique)
    return result
