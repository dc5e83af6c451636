import pytest
from hypothesis import given
from hypothesis import strategies as st

from labdriver.config.couplings import load_couplings
from labdriver.config.tables import load_frames, load_scheme_table
from labdriver.errors import InputError
from labdriver.inputs import limits
from labdriver.spins.terms import Term

NAMES = ["A", "B", "C"]
COUPLINGS = {
    Term.parse("A.z*B.z"): 72.4,
    Term.parse("A.z*C.z"): -1.375,
    Term.parse("B.z*C.z"): 1207,
}
FULL = ",A,B,C\nA,0,72.4,-1.375\nB,72.4,0,1207\nC,-1.375,1207,0\n"


@pytest.mark.parametrize(
    "text",
    [
        FULL,
        FULL.replace(",", ";"),
        FULL.replace(",", ";").replace(".", ","),
        FULL.replace(",", "\t").replace(".", ",").replace("-", "\u2212"),
        FULL.replace(",", "  "),
        FULL.replace(",", ", ").replace("\n", ",,\r\n"),
        FULL[1:],
        "sep=|\n" + FULL.replace(",", "|"),
        "Couplings of A, B and C; 500 MHz,,,\n,,,\n\nJ (Hz)" + FULL + "\n,,,\nMeasured in 2019\n",
        "Table 1\n# a comment\n" + "".join(f",{line}\n" for line in FULL.splitlines()),
        ",A,B,C\nA,,72.4,-1.375\nB,,,1207\nC,,,\n",
        ",A,B,C\nA,0,72.4,-1.375\nB,0,0,1207\nC,0,0,0\n",
        ",A,B,C\nA,-\nB,72.4,-\nC,-1.375,1207,-\n",
        ",B,C\nA,72.4,-1.375\nB,,1207\n",
        ",C,A,B\nB,1207,72.4,\nC,,-1.375,1207\nA,-1.375,,72.4\n",
        'spin,A,B,C\nA,,"72,4","-1,375"\nB,,,"1.207,0"\n',
        ',A,B,C\nA,,72.4 Hz,-1.375\nB,,,"1,207.0"\n',
        "J in kHz\n,A,B,C\nA,,0.0724,-0.001375\nB,,,1.207\n",
        "# J (kHz)\n,A,B,C\nA,,0.0724,-0.001375\nB,,,1207 Hz\n",
        "0,72.4,-1.375\n72.4,0,1207\n-1.375,1207,0\n",
        "C,B,A\n0,1207,-1.375\n1207,0,72.4\n-1.375,72.4,0\n",
        "# C,B,A\n0,1207,-1.375\n1207,0,72.4\n-1.375,72.4,0\n",
        "A,0\nB,72.4,0\nC,-1.375,1207,0\n",
        "first;second;J\nA;B;72,4\nC;A;-1,375\nB;C;1207\n",
        "A-B,72.4\nA-C,-1.375\nB-C,1207\n",
    ],
)
def test_layouts_of_one_coupling_table(write, text):
    assert load_couplings(write("j.csv", text, "utf-16"), NAMES) == COUPLINGS


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (FULL.replace("B,72.4", "B,72.5"), 3, "not symmetric: B-A is '72.5', but A-B is '72.4'"),
        (FULL.replace("B,72.4", "B,0"), 3, "not symmetric"),
        (FULL.replace("B,72.4,0", "B,72.4,2500"), 3, "'2500' couples B to itself"),
        (FULL.replace("\nC,", "\nD,"), 4, "'D' is not a qubit"),
        (FULL.replace(",A,B,C", ",A,B,B"), 1, "B is named twice"),
        (FULL.replace("A,0,72.4", "A,0,72,4"), 2, "separate the cells by semicolons"),
        (FULL.replace("A,0,72.4", "A,0,n/a"), 2, "A-B: 'n/a' is not a frequency"),
        (',A,B,C\nA,,72.4,"1,375"\n', 2, "'1,375' is ambiguous"),
        (";A;B;C\nA;;72,4;1.375\n", 2, "'1.375' is ambiguous"),
        (",A,,C\nA,,5,\n", 2, "column with no name"),
        ("J (rad/s)" + FULL, 1, "the heading says rad/s"),
        ("A B C\nA 72.4 1.4\n", 2, "lacks cells"),
        ("0,1\n1,0\n", 1, "2 rows for 3 qubits"),
        ("#REF!,1,1\n1,0,1\n1,1,0\n", 2, "2 rows for 3 qubits"),
        ("A,B,1\nA,B,2\n", 2, "given twice"),
        ("A,B,1\nB,A,2\n", 2, "not symmetric"),
        ("A,B,oops\nB,C,2\n", 1, "'oops' is not a frequency"),
        (",P,Q\nP,,1\n", 1, "no row names the system's qubits"),
        (",A,B,C\n", 1, "a header and no rows"),
        ("\n,,\n", 1, "empty"),
    ],
)
def test_faulty_coupling_tables(write, text, line, cause):
    with pytest.raises(InputError) as caught:
        load_couplings(write("j.csv", text), NAMES)
    (problem,) = caught.value.problems
    assert cause in problem.message
    assert problem.line == line


def test_table_limit(write):
    with pytest.raises(InputError, match="larger than the limit"):
        load_couplings(
            write("j.csv", ("0," * 1999 + "0\n") * (limits.TABLE_CELLS // 2000 + 1)), NAMES
        )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1,1,1,1\n1,-1,1,-1\n1,1,-1,-1\n", None),
        ("+ + + +\n+ − + −\n+ + - -\n", None),
        ("++++\n'+-+-\n++--\n", None),
        ("IIII\nixix\nIIXX\n", None),
        (",0,1,2,3\n0,1.0,1.0,1.0,1.0\n1,1.0,-1.0,1.0,-1.0\n2,1.0,1.0,-1.0,-1.0\n", None),
        ("My scheme;;;;\n;;;;\n;1;2;3;4\nA;1;1;1;1\nB;+1;-1,0;1;-1\n\nC;1;1;-1;-1\n", NAMES),
        ("qubit,frames\nA,IIII\nB,IXIX\nC,IIXX\nTyped on Monday\n", NAMES),
        ("label,t1,t2,t3,t4\nA,I,I,I,I\nB,I,X,I,X\nC,I,I,X,X\n", NAMES),
    ],
)
def test_layouts_of_one_scheme(write, text, names):
    found, frames = load_frames(write("scheme.csv", text))
    assert frames == ("IIII", "IXIX", "IIXX")
    assert found == (names and tuple(names))


@pytest.mark.parametrize("text", ["X,IXXI\nY,IIXX\n", "qubit,1,2,3,4\nX,I,X,X,I\nY,I,I,X,X\n"])
def test_the_layout_shows_qubits_that_are_named_like_frames(write, text):
    assert load_frames(write("s.csv", text)) == (("X", "Y"), ("IXXI", "IIXX"))


def test_rows_follow_the_system_even_if_its_qubits_are_named_like_frames(write):
    table = load_scheme_table(write("s.csv", "Y,I,X\nX,I,Z\n"), "frames", ["X", "Y"])
    assert table.rows == ("IZ", "IX")


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("1,1\n1,0\n", 2, "'0' is not allowed in signs"),
        ("#DIV/0!,1\n1,1\n", 1, "'#DIV/0!' is not allowed"),
        ("A,oops\nB,IX\n", 1, "'oops' is not allowed"),
        ("IXQI\nIIXX\n", 1, "'IXQI' is not allowed in frames"),
        ("A,1,,1\nB,1,1,1\n", 1, "'' is not allowed"),
        ("IX\nIXX\n", 2, "3 intervals and the first has 2"),
        ("A,IX\nA,XI\n", 2, "two rows"),
        ("nothing here\n", 1, "there is no row"),
    ],
)
def test_faulty_scheme_tables(write, text, line, cause):
    with pytest.raises(InputError) as caught:
        load_frames(write("scheme.csv", text))
    (problem,) = caught.value.problems
    assert cause in problem.message
    assert problem.line == line


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@given(
    values=st.lists(st.integers(-99999, 99999), min_size=3, max_size=3),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t."]),
    filled=st.sampled_from([(1,), (-1,), (1, -1)]),
    filler=st.sampled_from(["", "0", "-"]),
    title=st.sampled_from(["", "J couplings\n", "Sample 7, 298 K; run 2\n\n"]),
)
def test_a_saved_matrix_reads_back(table, values, marks, filled, filler, title):
    def cell(i, j):
        side = (j > i) - (j < i)
        return f"{values[i + j - 1] / 100:.2f}".replace(".", marks[1]) if side in filled else filler

    rows = [["", *NAMES]] + [[NAMES[i]] + [cell(i, j) for j in range(3)] for i in range(3)]
    table.write_text(title + "\n".join(map(marks[0].join, rows)))
    expected = {term: value / 100 for term, value in zip(COUPLINGS, values, strict=True) if value}
    assert load_couplings(table, NAMES) == expected


PIECES = [*',,,;;\t \n\n\n"#.+-AABBCIX01', "-1", "1,5", "A-B", "kHz", "sep=", "µ"]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_table_gives_values_or_our_error(table, text):
    table.write_text(text, encoding="utf-8")
    for load in (load_frames, lambda path: load_couplings(path, NAMES)):
        problems = ()
        try:
            load(table)
        except InputError as error:
            problems = error.problems
        assert all(problem.file == str(table) and problem.line for problem in problems)
