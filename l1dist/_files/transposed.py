"""A table whose rows are the features, turned through a scratch file in bounded memory."""

import csv
import io
import re
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from itertools import islice

from l1dist._errors import InputError
from l1dist._files import numerals
from l1dist._files.columns import listed, named_among
from l1dist._files.delimited import TextTable
from l1dist._files.layout import Layout
from l1dist._files.options import ReadOptions
from l1dist._files.table import Table
from l1dist._files.text import BLOCK_CHARACTERS, Line, in_blocks

_FEATURE = re.compile(
    r"(gene|entrez|feature|probe|variable|marker|snp|otu|name|id)s?(\W?_?id)?", re.I
)
_READ_BYTES = 2**13


class TransposedTable(TextTable):
    """Each block of the file's rows is written by columns; a line here has a piece from each."""

    unit = "the file's column"

    def __init__(self, source: Table, options: ReadOptions) -> None:
        names, self._samples, aside = _divide(source, options)
        self.missing, self.workbook = source.missing, False
        self.delimiter, self.decimal = "\t", "."
        if isinstance(source, TextTable):
            self.decimal, self.workbook = source.decimal, source.workbook
            self.delimiter = ";" if source.delimiter == ";" else "\t"  # it suggests decimal commas
        self._scratch = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._scratch.close)
        self._spans: list[tuple[int, int]] = []
        layout, features = source.layout, list[str]()
        if layout.named:
            self._append([[layout.labels[j]] for j in self._samples])
        for cells in source.blocks([], [*names, *self._samples], BLOCK_CHARACTERS):
            features += cells.texts[0] if names else [""] * len(cells.lines)
            if cells.lines:
                self._append(cells.texts[len(names) :])
        labels = [name or str(k) for k, name in enumerate(features)]
        # The samples' names go last, where they do not shift the features' numbers.
        if layout.named:
            self._spans.append(self._spans.pop(0))
        index = [len(labels)] * layout.named
        self.layout = Layout(labels + ["row.names"] * layout.named, bool(names), index, [], [])
        self.dropped_samples = [
            name for name in options.drop if layout.named and named_among([name], layout.labels)
        ]
        self.rows = len(self._samples)
        self.notes = [*source.notes, "transposed"]
        self.notes += [f"annotations set aside: {listed(aside)}"] * bool(aside)
        self._head = list(islice(next(in_blocks(self._lines(), BLOCK_CHARACTERS // 8)), 60))

    def _append(self, pieces: Sequence[Sequence[str]]) -> None:
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter, lineterminator="\n").writerows(pieces)
        start = self._scratch.tell()
        self._spans.append((start, start + self._scratch.write(text.getvalue().encode())))

    def _pieces(self, start: int, stop: int) -> Iterator[bytes]:
        rest = b""
        for at in range(start, stop, _READ_BYTES):
            self._scratch.seek(at)
            *whole, rest = (rest + self._scratch.read(min(_READ_BYTES, stop - at))).split(b"\n")
            yield from whole

    def _lines(self) -> Iterator[Line]:
        readers = [self._pieces(*span) for span in self._spans]
        for j, *pieces in zip(self._samples, *readers, strict=True):
            yield j + 1, self.delimiter.encode().join(pieces).decode()


def _divide(source: Table, options: ReadOptions) -> tuple[list[int], list[int], list[str]]:
    """The column that names the features, if any; those of the samples; the other annotations."""
    layout = source.layout
    dropped = named_among(options.drop, layout.labels) if layout.named else []
    free = [j for j in range(len(layout.labels)) if j not in layout.blank and j not in dropped]
    survivors = source.text_columns(free)
    words = [
        j
        for j, cells in zip(survivors, source.first_cells(survivors), strict=True)
        if any(map(numerals.is_text, cells)) and not any(map(numerals.is_number, cells))
    ]
    words = words[:1] if len(words) == len(free) else words
    by_name = [j for j in free[:1] if _FEATURE.fullmatch(layout.labels[j])]
    index = [j for j in layout.index if j in free]
    names = [] if options.row_names is False else (by_name or words or index)[:1]
    notes = {*names, *words, *index}
    samples = [j for j in free if j not in notes]
    if not samples:
        raise InputError("no column is left for the samples; if it has more, give --delimiter")
    return names, samples, [layout.labels[j] for j in words if j not in names]
