"""The checkpoint format: a sparse point in one of two slots, and a record that names the slot.

A save fills the slot that is not in use and then rewrites the group's attributes, which is atomic.
So a process killed at any moment leaves the last complete save readable.
"""

import json
import zlib
from typing import Any

from l1dist._errors import StoreError
from l1dist._store.groups import create_group, is_vacant, open_node
from l1dist._store.stamp import check_stamp, stamp
from l1dist._typing import Array, Indices


def _checksum(columns: Indices, values: Array) -> int:
    return zlib.crc32(columns.astype("<i8").tobytes() + values.astype("<f8").tobytes())


def _record_checksum(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def load_checkpoint(location: str) -> tuple[dict[str, Any], Indices, Array] | None:
    """The record, columns and values last saved at `location`, if any."""
    if is_vacant(location):
        return None
    group = open_node(location)
    check_stamp(group.attrs, "checkpoint", location)
    attributes = dict(group.attrs)
    if not {"slot", "record"} & attributes.keys():
        return None
    try:
        record, slot = attributes["record"], attributes["slot"]
        columns, values = (group[f"{name}_{slot}"][:] for name in ("columns", "values"))
        intact = _checksum(columns, values) == attributes["checksum"]
        if "checksum" in record:  # the first release wrote none
            intact &= record.pop("checksum") == _record_checksum(record)
    except (KeyError, ValueError, TypeError, RuntimeError):
        intact = False
    if not intact:
        raise StoreError(f"the checkpoint {location} is damaged; delete it to start again")
    return record, columns, values


def save_checkpoint(location: str, record: dict[str, Any], columns: Indices, values: Array) -> None:
    if is_vacant(location):
        group = create_group(location, stamp("checkpoint"))
    else:
        group = open_node(location, mode="r+")
        check_stamp(group.attrs, "checkpoint", location)
    slot = 1 - group.attrs.get("slot", 1)
    for name, array in (("columns", columns), ("values", values)):
        group.create_array(f"{name}_{slot}", data=array, chunks=(2**20,), overwrite=True)
    record = {**record, "checksum": _record_checksum(record)}
    group.update_attributes(
        {"slot": slot, "checksum": _checksum(columns, values), "record": record}
    )
