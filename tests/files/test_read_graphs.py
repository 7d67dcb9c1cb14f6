"""Edge lists and seed files."""

import gzip
import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from l1dist import InputError
from l1dist._files.graphs import read_graph, read_seeds
from l1dist._files.options import ReadOptions

EDGES = {(1, 2): 2, (2, 30): 1, (30, 30): 1}
PLAIN = "1 2\n2 30\n30 30\n1 2\n"
FRAME = pd.DataFrame({"Target": [2, 30, 30], "Source": [1, 2, 30], "Weight": [2.0, 1, 1]})


@pytest.fixture
def read(tmp_path):
    def read(content, reader=edges, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / "file", ReadOptions(**options))

    return read


def edges(path, options):
    adjacency, labels = read_graph(path, options)
    assert adjacency.format == "csr" and adjacency.dtype == np.float64
    return {(labels[i], labels[j]): weight for (i, j), weight in adjacency.todok().items()}


def workbook(frame):
    frame.to_excel(file := io.BytesIO())
    return file.getvalue()


FORMS = {
    "plain": PLAIN,
    "snap": "# A graph\r\n# FromNodeId\tToNodeId\r\n" + PLAIN.replace(" ", "\t"),
    "konect": "% sym unweighted\n% 4 3 3\n" + PLAIN,
    "utf-16, gzip": gzip.compress(PLAIN.encode("utf-16"), mtime=0),
    "any header": "citing,cited\n" + PLAIN.replace(" ", ","),
    "title": "Links of 2024\n\nfrom;to\n" + PLAIN.replace(" ", ";"),
    "weights": "1;2;1,5\n2;30;1\n30;30;1\n1;2;0,5\n",
    "floats": "1,2.0\n2,30.0\n30,30.0\n1,2.0\n",
    "savetxt": "".join(f"{i:.18e} {j:.18e} {w}\n" for (i, j), w in EDGES.items()),
    "pandas": FRAME.to_csv(),
    "parquet": FRAME.to_parquet(),
    "xlsx": workbook(FRAME),
    "mtx": "%%MatrixMarket matrix coordinate pattern general\n31 31 4\n2 3\n3 31\n31 31\n2 3\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_plain_list(read, form):
    assert read(FORMS[form]) == EDGES


def test_labels_are_neither_merged_nor_lost(read):
    pairs = [("007", "7"), ("NA", "7.0"), ("#tag", "New York"), ("null", "9" * 30)]
    assert read("".join(f"{i},{j}\n" for i, j in pairs)) == dict.fromkeys(pairs, 1)
    assert read(f"{2**53} {2**53 + 1}\n") == {(2**53, 2**53 + 1): 1}


@pytest.mark.parametrize(
    ("text", "option", "settled", "expected"),
    [
        ("p,q\nc,d\n", "--header", {"header": True}, {("c", "d"): 1}),
        (
            "start,end\nend,c\n",
            "--no-header",
            {"header": False},
            {("start", "end"): 1, ("end", "c"): 1},
        ),
        ("from,to,year\n1,2,1999\n", "--drop", {"drop": ("YEAR",)}, {(1, 2): 1}),
        ("1 2 3 1999\n", "--weight-column", {"weight_column": "2"}, {(1, 2): 3}),
        ("My graph\np q\n1 2\n", "--skip-rows 1", {"skip_rows": 1}, {(1, 2): 1}),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, option, settled, expected):
    with pytest.raises(InputError, match=option):
        read(text)
    assert read(text, **settled) == expected


def test_a_first_row_whose_names_recur_late_is_an_edge(read):
    text = "p,q\n" + "c,d\n" * 200 + "d,p\n"
    assert read(text) == {("p", "q"): 1, ("c", "d"): 200, ("d", "p"): 1}


@pytest.mark.parametrize("line", ["3", "3,4", "3,4,-1", "3,4,NaN", ",4,1", "3,4,1,1"])
def test_a_bad_edge_names_its_line(read, line):
    with pytest.raises(InputError, match="line 2"):
        read(f"1,2,1\n{line}\n5,6,1\n7,8,1\n")


SEEDS = ["007", "NA", "New York"]
SEED_FRAME = pd.DataFrame({"x": SEEDS})


@pytest.mark.parametrize(
    "content",
    [
        "007\n\nNA \nNew York",
        '# mine\r\nSeed\r\n"007"\r\nNA;\r\nNew York\r\n'.encode("utf-16"),
        SEED_FRAME.to_csv(),
        SEED_FRAME.to_parquet(),
        workbook(SEED_FRAME),
    ],
    ids=["plain", "windows", "pandas", "parquet", "xlsx"],
)
def test_seeds(read, content):
    assert read(content, read_seeds) == SEEDS
    assert read(content, read_seeds, header=True, skip_rows=1) == SEEDS  # the graph's options


@pytest.mark.parametrize("odd", [None, 0, 15_000, 29_999])
@pytest.mark.parametrize("spread", [1, 10**12])
def test_long_lists_wherever_the_first_text_label_comes(read, odd, spread):
    pairs = (spread * np.random.default_rng(0).integers(50, size=(30_000, 2))).tolist()
    if odd is not None:
        pairs = [[str(i), str(j)] for i, j in pairs]
        pairs[odd][1] = "007"
    assert read("".join(f"{i} {j}\n" for i, j in pairs)) == Counter(map(tuple, pairs))


def test_a_stray_byte_spoils_no_other_label(read):
    with pytest.warns(UnicodeWarning):
        assert read("1,é\né,".encode() + b"\xe8\n") == {("1", "é"): 1, ("é", "è"): 1}


@pytest.mark.parametrize(
    ("text", "warning", "n_nodes"),
    [
        ("1 2\n2 3\nNA 1\n", "integers, but not 'NA'", 4),
        ("1E+00 2\n2E+00 1\n", "'2' and '2E.00'", 4),
        ("from,to\nAnn,Bob\nBob,ann\n", "'Ann' and 'ann'", 3),
        ("from,to\nZo\u00eb,Bob\nBob,Zoe\u0308\n", "two nodes", 3),
    ],
)
def test_labels_that_may_be_slips_are_kept_with_a_warning(read, text, warning, n_nodes):
    with pytest.warns(UserWarning, match=warning):
        assert len(read(text, read_graph, header=text.startswith("from"))[1]) == n_nodes


def test_ordinary_labels_give_no_warning(read, recwarn):
    assert len(read("from,to\nAnn,Bob\nBob,7\n", read_graph)[1]) == 3
    assert not recwarn
