import math

import numpy as np
import pytest

from cosim import InputError
from cosim.tables import read_table

CLEAN = "t [s],q1 [deg],force\n0,1.5,-2.25\n0.5,90,1234.5\n1.25,-30,1e-05\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]

SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.splitlines()),
    "thousands": GERMAN.replace("1234,5", "1.234,5"),
    "thousands by spaces": GERMAN.replace("1234,5", "1\u00a0234,5"),
    "blanks": CLEAN.replace(",", "   "),
    "title": "Run 3; left arm, warm\n\n" + CLEAN,
    "padded title": "2024,,\nRate,1000,\n,,\n" + CLEAN,
    "spreadsheet hint": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "comments": "# a, b, c\n" + CLEAN.replace("\n", "\n# so far, so good\n"),
    "header in a comment": "# " + CLEAN,
    "case and spaces": " T [S] , Q 1[ DEG ] ,FORCE \n" + BODY.replace(",", " , "),
    "round brackets": "t (s),q1 (°),force (-)\n" + BODY,
    "row of units": "t,q1,force\ns,deg,\n" + BODY,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "labels": "".join(f'"a, b",{line}\n' for line in CLEAN.splitlines()),
    "typographic minus": CLEAN.replace("-", "−"),
}

BROKEN = {
    "": "holds no table",
    "t,x\n": "holds no table",
    "0,1\n1,2\n2,3\n": "holds no table",
    "t,x\n0,1\n\n1,oops\n": "line 4: column 'x': 'oops' is not a number",
    "t,x\noops,1\n1,2\n": "line 2: column 't': 'oops' is not a number",
    "t,x\n0,1\n#DIV/0!,2\n": "line 3: column 't'",
    "t,x\n0,nan\n": "line 2: column 'x': 'nan' is not a number",
    "t,x\n0,1e999\n": "line 2: .* too large",
    "t,x\n0,1\n1,\n": "line 3: column 'x': the cell is empty",
    "t,x,y\n0,1,2\n1,2\n": "line 3: the header on line 1 has 3 cells, but this row 2",
    "t,x\n0,1\n0,5,1,5\n": "line 3: .* semicolons",
    't,x\n0,1\n1,"2\n2,3\n': "line 3: .* quote",
    "t;x\n0;1,234\n": "line 2: .* for decimals or for thousands",
    "t;x\n0,5;1.234\n": "line 2: .* for decimals or for thousands",
    "t;x\n0,5;1.5\n": "line 2: .* does not fit the table's decimal mark ','",
    "t,x,x\n0,1,2\n": "line 1: columns 2 and 3 are both named 'x'",
    "t,xx\n0,1\n": "line 1: there is no column 'x'. Did you mean 'xx'",
    "t,x [kg]\n0,1\n": "line 1: column 'x': 'kg' cannot be converted to 'm'",
    "t,x [wibble]\n0,1\n": "line 1: column 'x': 'wibble' is not a unit",
    "t,x[0],x[1]\n0,1,2\n": "line 1: 'x' is several columns",
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("variant", SAME)
def test_every_way_of_saving_gives_the_same_numbers(read, variant):
    table = read(SAME[variant])
    np.testing.assert_allclose(table.column("t", "ms"), [0, 500, 1250])
    np.testing.assert_allclose(table.column("q1", "rad"), [math.radians(1.5), math.pi / 2, -math.pi / 6])
    assert table.column("force", "N").tolist() == [-2.25, 1234.5, 1e-5]


@pytest.mark.parametrize("content", BROKEN)
def test_a_broken_table_is_refused_with_file_line_and_cause(read, content):
    with pytest.raises(InputError, match=f"data.csv: {BROKEN[content]}"):
        table = read(content)
        table.column("t"), table.column("x", "m")


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_naming_the_decimal_mark_settles_a_doubt(read, decimal, value):
    assert read("t;x\n0;1,234\n", decimal=decimal).column("x").tolist() == [value]


def test_names_that_differ_only_in_case_are_told_apart(read):
    table = read("t,T\n0,20\n")
    assert (table.column("t")[0], table.column("T")[0]) == (0, 20)


def test_a_series_leaves_out_the_rows_of_faster_signals(read):
    table = read("t [ms],a.y[0] [mm],a.y[1],b.y\n0,1,2,7\n1,,,8\n2,3,4,9\n")
    times, values = table.series(0, table.find("a.y"), ["m", None])
    assert times.tolist() == [0, 0.002]
    assert values.tolist() == [[0.001, 2], [0.003, 4]]


def test_a_series_refuses_time_that_goes_back(read):
    with pytest.raises(InputError, match="line 4: time goes back from 2 s to 1 s"):
        read("t,x\n0,0\n2,0\n1,0\n").series(0, [1], [None])
