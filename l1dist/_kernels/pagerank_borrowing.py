"""Arrays without reference counts, for kernels that call others once for each node.

Numba counts a reference, atomically, for each array of each tuple that a call passes. With a dozen
arrays and a handful of links, that costs more than the work.
"""

from typing import Any

from numba import types

from l1dist._kernels.lanes import intrinsic


def _uncounted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    for place, member in enumerate(getattr(kind, "types", ())):  # of a tuple
        part = _uncounted(context, builder, member, builder.extract_value(value, place))
        value = builder.insert_value(value, part, place)
    return value


@intrinsic
def borrowed(typing: Any, arrays: Any) -> Any:
    """A tuple of arrays that keep nothing alive.

    Only for arguments that came from Python, which holds them for the call. Never return them.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _uncounted(context, builder, arrays, arguments[0])

    return arrays(arrays), emit
