"""`l1dist compile`."""

import click

from l1dist._cli.common import say


@click.command()
def compile() -> None:
    """Fill the cache of compiled kernels, for images and shared installations.

    It solves small problems of the common kinds, types and layouts, which takes a few minutes. The
    cache lies beside the package, or in NUMBA_CACHE_DIR, and serves processors of this model.
    """
    import time
    import warnings

    from l1dist._cli.rehearsals import REHEARSALS
    from l1dist._errors import InputError
    from l1dist._kernels.compiler import cache_folder
    from l1dist._kernels.jit import COMPILATION, INTERPRETER

    if (folder := cache_folder()) is None:
        raise InputError("no folder for the cache can be written; name one in NUMBA_CACHE_DIR")
    INTERPRETER.seconds_left, COMPILATION.watcher, started = 0, None, time.monotonic()
    for name, rehearse in REHEARSALS.items():
        say(f"{name} ...")
        with warnings.catch_warnings(action="ignore"):  # the answers do not matter
            rehearse()
    say(f"compiled in {time.monotonic() - started:.0f} s; the cache is in {folder}")
