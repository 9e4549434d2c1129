import csv

import numpy as np
import pytest

from rom import InputError
from rom.files.points import read_points, table_text, write_table

NAMES = ["alpha", "beta"]
CLEAN = "alpha,beta\n0.5,1250.5\n-1.375,0.001\n"
POINTS = [[0.5, 1250.5], [-1.375, 0.001]]


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES):
        path = tmp_path / "points.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_points(path, names).tolist()

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    assert read(f"Größen\n{CLEAN}".replace("\n", newline).encode(encoding)) == POINTS


@pytest.mark.parametrize(
    "text",
    [
        "Beta , ALPHA\n1250.5 , 0.5\n1e-3 , -1.375",
        "alpha;beta\n0,5;1250,5\n-1,375;1,0E-03\n",
        "alpha;beta\n0,5;1.250,5\n-1,375;0,001\n",
        "alpha;beta\n0,5;1\u202f250,5\n−1,375;0,001\n",
        "sep=;\nalpha;beta\n.5;1'250.5\n-1.375;1D-3\n",
        "alpha\tbeta\n0,5\t1250,5\n-1,375\t0,001\n",
        'alpha,beta\n"0,5","1250,5"\n"-1,375","0,001"\n',
        'alpha,beta\n０．５,"1,250.5"\n-1.375,+0.001\n',
        "# alpha beta\n  0.5   1250.5\n# a comment\n -1.375 \t0.001\n",
        f'Sweep of the 3" pipe, 2024\n\n{CLEAN}',
        f"Points for alpha and beta\nrevision,2\n{CLEAN}",
        ",,\n,alpha,beta,\n,,\n0,0.5,1250.5,\n\n1,-1.375,0.001,\n,,\n",
        'id,alpha,beta,note\n#1,0.5,1250.5,"two\nlines, quoted"\n#2,-1.375,0.001\n',
        "alpha,beta\n0.5,1250.5\n\ufeffalpha,beta\n-1.375,0.001\n",
    ],
)
def test_ordinary_variants_give_the_clean_result(read, text):
    assert read(text) == POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("alpha,beta\n", "no points below the header in row 1"),
        ("0.5,1\n", "Add a header .* alpha,beta"),
        ("Title\nalpha,bta\n1,2\n", "row 2 has no column 'beta'. It has 'alpha', 'bta'"),
        ("alpha,beta,Alpha\n1,2,3\n", r"row 1, column 3 \(Alpha\) repeats column 1"),
        ("alpha,beta\n0,5,0,25\n", "row 2 has 4 columns.*semicolons"),
        ("id alpha beta note\n1 2 3\n", "row 2 has 3 columns"),
        ("alpha,beta\n1,2\n\n3,\n", r"row 4, column 2 \(beta\) is empty"),
        ("alpha,beta\n#N/A,2\n", r"row 2, column 1 \(alpha\) holds '#N/A'"),
        ("alpha;beta\n1.250;2\n", "row 2, column 1 .* could mean 1.25 or 1250"),
        ("alpha;beta\n0,5;1.250\n", "row 2, column 2 .* could mean 1.25 or 1250"),
        ('alpha,beta\n0.5,"1,250"\n', "row 2, column 2 .* could mean 1.25 or 1250"),
        ('alpha,beta,note\n1,2,"open\n3,4,x\n', "row 2 has a stray or unclosed quote"),
        ("id,alpha,beta\na,1,2\nb,3,4\nTotal,4,6\n", "row 4, column 1 .* summary"),
        (b"PK\x03\x04", "workbook"),
        (b"\x93NUMPY\x01\x00v", "not a text table"),
        *((f"alpha,beta\n1,{x}\n", "not a finite") for x in ["nan", "1e999", "1_0", "10²", "5%"]),
    ],
)
def test_doubt_gets_a_message_with_its_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_one_column_may_have_decimal_commas(read):
    assert read("k\n0,5\n2,125\n", ["k"]) == [[0.5], [2.125]]


def test_case_tells_apart_names_that_differ_only_in_it(read):
    assert read("e,NU,E\n1,2,3\n", ["E", "e", "nu"]) == [[3, 1, 2]]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_points(tmp_path / "absent.csv", NAMES)


def test_written_points_read_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(50, 4)) * 10.0 ** rng.integers(-200, 200, (50, 4))
    names = ["ν", "-k", "a, b", "c;d"]
    write_table(tmp_path / "out.csv", names, points)
    assert np.array_equal(read_points(tmp_path / "out.csv", names), points)


def test_text_stays_text_and_numbers_stay_numbers():
    risky = ["=1+1", "+a", "-b", "@c", " =d", "\te", "007", "1e5", "1/2", "TRUE"]
    header, row = csv.reader(table_text(risky, [["k_1", -1.5, np.int64(2)]]).splitlines())
    assert header == [f"'{text}" for text in risky]
    assert row == ["k_1", "-1.5", "2"]
    assert table_text(["x;=1"], []) == '"x;=1"\n'
