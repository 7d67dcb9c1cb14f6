"""Lists of seeds, one label to a line."""

import re

from l1dist._errors import InputError
from l1dist._files.cells import split, worksheet_lines
from l1dist._files.formats import detect
from l1dist._files.options import DEFAULTS, FilePath, ReadOptions
from l1dist._files.parquet import ParquetTable, as_labels
from l1dist._files.text import read_lines, reading

_SEED_HEADER = re.compile(r"(seed|node)s?([ _.]?(id|name|node)s?)?|id", re.I)


def read_seeds(path: FilePath, options: ReadOptions = DEFAULTS) -> list[str]:
    """The labels in a file with one seed a line.

    `options` are the graph's. Its header and skipped rows do not apply: they would lose seeds.
    """
    own = ReadOptions(encoding=options.encoding)
    with reading(path):
        kind = detect(path, own)
        if kind == "parquet":
            table = ParquetTable(path, own)
            used = [j for j in range(len(table.layout.labels)) if j not in table.layout.index]
            if len(used) != 1:
                raise InputError(f"a list of seeds needs one column, not {len(used)}")
            seeds = [
                seed
                for _, (part,) in table.batches(used, 2**16)
                for seed in as_labels(part.to_pylist())
            ]
        elif kind in ("text", "xlsx", "svmlight"):
            lines = worksheet_lines(path, own) if kind == "xlsx" else read_lines(path, own.encoding)
            texts = [text.strip() for _, text in lines if not re.match(r'\s*"?[#%]+(\s|$)', text)]
            seeds = _seed_labels(texts)
            if seeds and options.header is not False and _SEED_HEADER.fullmatch(seeds[0]):
                del seeds[0]
        else:
            raise InputError("seeds must be in text, .xlsx or Parquet, one to a line")
        if not seeds:
            raise InputError("it holds no seeds")
    return seeds


def _seed_labels(lines: list[str]) -> list[str]:
    """Each line is a label, less the quotes, padding and row names that a program put round it."""
    lines = [line for line in lines if line.strip(",;") and not re.fullmatch("sep=.", line)]
    header = re.fullmatch(r'(?:"")?([,;])[^,;]+', lines[0]) if lines else None
    if header and all(len(split(s, header[1])) == 2 and s[0] not in ",;" for s in lines[1:]):
        return [split(line, header[1])[1] for line in lines[1:]]
    labels = [line.strip(",; \t") for line in lines]
    quoted = re.compile(r'"(?:[^"]|"")*+"')
    labels = [s[1:-1].replace('""', '"').strip() if quoted.fullmatch(s) else s for s in labels]
    return [label for label in labels if label]
