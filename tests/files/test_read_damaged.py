"""Damaged files are read or refused, and never crash the reader."""

import io
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st

from l1dist import InputError
from l1dist._files.data import read_data, read_vector
from l1dist._files.graphs import read_graph, read_seeds

PIECES = [b",", b";", b"\t", b" ", b"\n", b'"', b"#", b".", b"-", b":", b"0", b"12", b"y", b"\xa0"]


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join))
@example(b"10\xa0,2 \r\xa0\n")
def test_any_text_is_read_or_refused_for_a_stated_cause(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any-text"
    path.write_bytes(content)
    for reader in (read_data, read_vector, read_graph, read_seeds):
        try:
            reader(path)
        except InputError as error:
            assert error.__cause__ is None  # not an accident inside, reported as damage


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize("compress", [False, True])
def test_every_byte_of_a_mat_file_may_be_damaged(tmp_path, form, compress):
    A = np.array([[1, 0, 0.5], [0, -2, 0]])
    scipy.io.savemat(file := io.BytesIO(), {"A": form(A)}, do_compression=compress)
    whole, refused = file.getvalue(), 0
    for at in range(128, len(whole)):
        (tmp_path / "A.mat").write_bytes(whole[:at] + b"\x7f" + whole[at + 1 :])
        refused += 1
        with suppress(InputError):
            read = read_data(tmp_path / "A.mat", need_b=False).A
            refused -= 1
            if compress:  # its checksum leaves no room for another matrix
                assert sp.coo_array(read).toarray().tolist() == A.tolist()
    assert refused > 20
