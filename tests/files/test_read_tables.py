"""Tables as spreadsheets, R, pandas and people write them."""

import bz2
import gzip
import lzma
import pickle
import subprocess
import sys

import click
import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from l1dist import InputError
from l1dist._cli.reading import data_options, read_options
from l1dist._files import numerals
from l1dist._files.data import read_data, read_vector
from l1dist._files.options import ReadOptions
from l1dist._files.streaming import stream_rows
from l1dist._files.text import read_text

CLEAN = "âge,dose,y\n1,0.5,3.5\n2,-1250.25,4\n7,0.001,-6\n"
NAMES, A, B = ["âge", "dose"], [[1, 0.5], [2, -1250.25], [7, 0.001]], [3.5, 4, -6]
FRAME = pd.DataFrame(A, columns=NAMES).assign(y=B)


@pytest.fixture
def write(tmp_path):
    def write(content, name="table"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def assert_clean(data):
    assert (data.names, data.A.tolist(), data.b.tolist()) == (NAMES, A, B)


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{how.__name__: how.compress(CLEAN.encode("utf-16")) for how in (gzip, bz2, lzma)},
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "tabs and spaces": "âge dose\ty\n1 0.5\t3.5\n2\t-1250.25 4\n7 0.001\t-6\n",
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "spaces, decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'âge,dose,y\n1,"0,5","3,5"\n2,"-1.250,25",4\n7,"0,001",-6\n',
    "grouped": CLEAN.replace("-1250", '"−1,250').replace(".25", '.25"'),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Trial of 2024,,\n,,\n" + CLEAN,
    "title over spaces": "Trial of 2024\n\n" + CLEAN.replace(",", " "),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in rows": "âge,dose,y\n1,0.5,3.5,\n2,-1250.25,4,\n7,0.001,-6,\n",
    "upper case": CLEAN.replace("y", "Y"),
    "savetxt": "# " + CLEAN,
    "comments": "# by me, today\n" + CLEAN + "# end\n",
    "line break in a name": CLEAN.replace("y", '"y\n"'),
    "pandas": FRAME.to_csv(),
    "pandas twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "numbered by #": "#" + FRAME.to_csv(sep="\t"),
    "write.table": '"âge" "dose" "y"\n"a b" 1 0.5 3.5\n"c" 2 -1250.25 4\n"#d" 7 1e-3 -6\n',
    "parquet": FRAME.set_axis(["p", "q", "r"]).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(write, form):
    path = write(FORMS[form])
    assert_clean(read_data(path))
    blocks = list(stream_rows(path, block_bytes=1))
    assert np.concatenate([rows for rows, _ in blocks]).tolist() == A
    assert np.concatenate([b for _, b in blocks]).tolist() == B


def test_a_guessed_code_page_is_announced_and_can_be_named(write):
    with pytest.warns(UnicodeWarning, match="--encoding"):
        assert_clean(read_data(write(CLEAN.encode("cp1252"))))
    path = write("вес,y\n1,2\n".encode("cp1251"))
    assert read_data(path, options=ReadOptions(encoding="cp1251")).names == ["вес"]
    with pytest.raises(InputError, match="--encoding"):
        read_data(path, options=ReadOptions(encoding="utf-8"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_whole_texts(write, encoding):
    assert read_text(write(gzip.compress('a = "é"\r\n'.encode(encoding)))) == 'a = "é"\n'


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    FRAME.to_excel(path, startrow=3, startcol=2)
    book = openpyxl.load_workbook(path)
    book.active["A1"] = "Trial, 2024"
    book.create_sheet("notes")
    book.save(path)
    assert_clean(read_data(path))
    book["notes"]["A1"] = "text"
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_data(path)
    assert_clean(read_data(path, options=ReadOptions(sheet="SHEET1")))


@given(
    arrays(float, (4, 3), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.sampled_from([(",", "."), ("\t", ","), (";", ","), (" ", ".")]),
)
def test_floats_round_trip(tmp_path_factory, values, style):
    path = tmp_path_factory.mktemp("floats") / "table"
    pd.DataFrame(values, columns=list("pqy")).to_csv(path, sep=style[0], decimal=style[1])
    if style[0] == " ":
        path.write_text(path.read_text().lstrip())
    data = read_data(path, options=ReadOptions(decimal=style[1]))
    assert np.column_stack([data.A, data.b]).tobytes() == values.tobytes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,y\n1,2\n,3\n", "line 3, column 'a': missing"),
        ("a,y\n1,2\n3\n", "line 3, column 'y': missing"),
        ("a,y\n1,2\n#N/A,3\n4,5\n", "line 3, column 'a': missing"),
        ("a,y\nNA,NA\n1,2\n", "line 2, column 'a': missing"),
        ("a\tc\ty\n1\t\t2\n3\t\t4\n", "line 2, column 'c': missing"),
        ("a,y\n1,2\n1e999,3\n", "line 3.*infinite"),
        ("a,y\n1,2\n1_0,3\n", "line 3.*not a number"),
        ("id,a,y\np,1,2\n", "line 2, column 'id'.*--drop 'id'"),
        ("a,y\n1,2\n3,4\n5,6,7\n8,9\n", "line 4 has 3 values"),
        ("a;y\n1,5;2\n2.5;3\n", "line 3.*--decimal"),
        ('a,y\n"1,2\n3,4\n', "line 2.*never closed"),
        ("a,y\nkg,m\n1,2\n3,4\n", "line 2.*not a number"),
        (",a,y\np,1,2\nq,3,4\nTotal,4,6\n", "line 4.*totals"),
        ("a,y,Label\n1,2,3\n", "--target"),
        ("a,c\n1,2\n", "--target"),
        ("a,y\n", "no rows"),
        ("", "no data"),
        (FRAME.assign(dose=[1, None, 2]).to_parquet(), "row 2, column 'dose': missing"),
        (FRAME.assign(dose=list("abc")).to_parquet(), "column 'dose'.*not a number"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_data(write(text))


@pytest.mark.parametrize(
    ("text", "option", "settled", "expected"),
    [
        ("a\tc\n1,234\t2\n", "--decimal", {"decimal": ","}, [[1.234, 2]]),
        ("a;c\n1.234;2\n", "--decimal", {"decimal": ","}, [[1234, 2]]),
        ("0,1,2\n.5,.5,.5\n", "--header", {"header": True}, [[0.5] * 3]),
        ("0,1,2\n3,4,5\n", "--no-header", {"header": False}, [[0, 1, 2], [3, 4, 5]]),
        ("1.5x,2,3\n4,5,6\n", "--skip-rows", {"skip_rows": 1}, [[4, 5, 6]]),
        ("abc,2,3\n4,5,6\n", "--header", {"header": True}, [[4, 5, 6]]),
        (",2,3\n4,5,6\n", "--header", {"header": True}, [[5, 6]]),
        ("a,c\n.5,1,2\n.7,3,4\n", "--row-names", {"row_names": True}, [[1, 2], [3, 4]]),
        ("p,1,2\nq,3,4\n", "--row-names", {"row_names": True}, [[1, 2], [3, 4]]),
        ("p,1,2\n", "--row-names", {"row_names": True}, [[1, 2]]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(write, text, option, settled, expected):
    path = write(text)
    with pytest.raises(InputError, match=option):
        read_data(path, need_b=False)
    assert read_data(path, None, ReadOptions(**settled), need_b=False).A.tolist() == expected


def test_columns_by_name_and_number(write):
    path = write("5.1,setosa,TRUE,7\n4.9,other,false,8\n")
    data = read_data(path, options=ReadOptions(target="0", drop=("1",)))
    assert (data.A.tolist(), data.b.tolist()) == ([[1, 7], [0, 8]], [5.1, 4.9])
    assert data.names == ["2", "3"]
    assert data.summary == "2 rows x 2 columns; target '0'; set aside: '1'; no header"
    assert read_data(write("a,a,a.1,y\n1,2,3,4\n")).names == ["a", "a.2", "a.1"]
    assert read_data(write("a,y,\n1,2,3\n4,5,6\n")).b.tolist() == [2, 5]
    with pytest.raises(InputError, match="did you mean 'dose'"):
        read_data(write(CLEAN), options=ReadOptions(drop=("doze",)))


@pytest.mark.parametrize(
    "text", ["1\n2.5\n3\n", "1,2.5,3", ",0\n0,1\n1,2.5\n2,3\n", "y\n1\n2.5\n3"]
)
def test_a_response_in_its_own_file(write, text):
    for options in (ReadOptions(), ReadOptions(header=True)):
        if options.header and "\n" not in text:
            continue
        data = read_data(write(CLEAN), write(text, "b"), options)
        assert (data.A.shape, data.b.tolist()) == ((3, 3), [1, 2.5, 3])


def test_vectors(write):
    assert read_vector(write("w\n0\nInf\n")).tolist() == [0, np.inf]
    assert read_data(write(CLEAN), write("p,q\n1,2\n3,4\n5,6\n", "b")).b.shape == (3, 2)
    for rows in (2, 4):
        with pytest.raises(InputError, match=f"has 3 rows but .* has {rows}"):
            read_data(write(CLEAN), write("1\n" * rows, "b"))
    for text in ("1,5\n2,25\n", "y\n1,5\n2,25\n"):
        with pytest.raises(InputError, match="--decimal"):
            read_vector(write(text))
        assert read_vector(write(text), ReadOptions(decimal=",")).tolist() == [1.5, 2.25]
    for first in ("#DIV/0!", "１．５", "1.5x"):
        with pytest.raises(InputError, match="line 2"):
            read_vector(write(f"y\n{first}\n2\n3\n"))


def test_blocks_are_bounded_and_late_faults_found(write):
    values = np.arange(3000.0).reshape(-1, 3)
    text = "p;q;y\n" + "".join(f"{p:.0f};{q:.0f};{y:.0f}\n" for p, q, y in values)
    blocks = [rows for rows, _ in stream_rows(write(text + "0,5;1;2\n"), block_bytes=2000)]
    assert max(rows.nbytes for rows in blocks) <= 2000
    assert_array_equal(np.concatenate(blocks), [*values[:, :2], [0.5, 1]])
    with pytest.raises(InputError, match="line 1002, column 'q'"):
        list(stream_rows(write(text + "1;;2\n"), block_bytes=2000))


def test_command_options_become_read_options():
    @click.command()
    @data_options
    @click.option("--other")
    def command(**kwargs):
        return read_options(kwargs), kwargs

    words = ["--target", "y", "--drop", "a", "--drop", "c", "--no-header", "--delimiter", "tab"]
    options, rest = CliRunner().invoke(command, words, standalone_mode=False).return_value
    assert options == ReadOptions("y", ("a", "c"), header=False, delimiter="\t")
    assert rest == {"other": None}
    assert pickle.loads(pickle.dumps(options)) == options


def test_a_small_table_needs_only_numpy(write):
    code = (
        "import sys; from l1dist._files.data import read_data; read_data(sys.argv[1]);"
        "print({'scipy', 'pandas', 'pyarrow', 'numba'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, write(CLEAN)], text=True)
    assert output.strip() == "set()"


@pytest.mark.parametrize(
    ("typed", "decimal", "value"),
    [("0,13", ",", 0.13), ("1,234", ",", 1.234), ("1,234", ".", 1234)],
)
def test_commas_typed_as_text_in_a_workbook_need_the_decimal_mark(tmp_path, typed, decimal, value):
    path = tmp_path / "typed.xlsx"
    pd.DataFrame({"a": [typed, 2.125, 1.5e-20], "y": [0.5, 2, 3]}).to_excel(path, index=False)
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read_data(path)
    data = read_data(path, options=ReadOptions(decimal=decimal))
    assert_array_equal(data.A[:, 0], [value, 2.125, 1.5e-20])
    assert_array_equal(data.b, [0.5, 2, 3])


def test_a_wide_header_is_judged_without_parsing_all_of_it(tmp_path, monkeypatch):
    values = np.arange(3 * 20_000.0).reshape(3, -1)
    pd.DataFrame(values).add_prefix("x").to_csv(tmp_path / "wide.csv", index=False)
    parsed, parse = [], numerals.parse
    monkeypatch.setattr(numerals, "parse", lambda *cell: parsed.append(cell) or parse(*cell))
    data = read_data(tmp_path / "wide.csv", need_b=False)
    assert_array_equal(data.A, values)
    assert data.names[-1] == "x19999" and 0 < len(parsed) < 20_000
