import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from labdriver.errors import InputError
from labdriver.inputs import limits, yaml_file
from labdriver.inputs.documents import python_document
from labdriver.inputs.scalars import natural


@pytest.fixture(scope="module", params=["C", "Python"])
def read(request, tmp_path_factory):
    """Reads text with libyaml and with PyYAML's own parser, and raises every problem."""
    path = tmp_path_factory.mktemp("yaml") / "file.yaml"

    def read(text):
        path.write_text(text, encoding="utf-8")
        problems = []
        with pytest.MonkeyPatch.context() as patch:
            if request.param == "Python":
                patch.setattr(yaml_file, "_PARSER", yaml.BaseLoader)
            document = yaml_file.read_yaml(path, problems.append)
        if problems:
            raise InputError(problems)
        return document

    return read


def test_scalars_stay_as_written(read):
    assert read("no: [on, N, 010, 1:30, 2001-12-14]\nnull:").data == {
        "no": ["on", "N", "010", "1:30", "2001-12-14"],
        "null": None,
    }


def test_pasted_spaces_and_quotes(read):
    assert read("a:\n\u00a0\u00a0b:\u00a0“A.x”").data == {"a": {"b": "A.x"}}


def test_lines(read):
    document = read("# title\na:\n  - 1\n  - b: 2\n    c: 3\n")
    keys = [(), ("a", 0), ("a", 1, "c"), ("a", 1, "absent"), ("a", 7)]
    assert [document.line(key) for key in keys] == [2, 3, 5, 4, 2]


def test_aliases_and_merges_agree_with_pyyaml(read):
    text = "a: &a {x: 1, y: 2}\nb: &b {y: 3, z: 4}\nc: {x: 0, <<: [*a, *b]}\nd: *a\n---\n"
    assert natural(read(text).data) == next(yaml.safe_load_all(text))


def test_commas_between_numbers(read):
    assert natural(read("[[1,2,4], [1,-1], [0.5,1.5], [1, 2]]").data) == [
        [1, 2, 4],
        [1, -1],
        [0.5, 1.5],
        [1, 2],
    ]


LAUGHS = "a0: &a0 [x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 20)
)
TOWER = "a0: &a0 x\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 99))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: 2\n'a': 3", r":3: a: this key is repeated \(first on line 1\)"),
        ("a:\n  b: 1\n\tc: 2", ":3: .*indent with spaces"),
        ("a: [1, 2\nb: 3", "brackets, commas and quotes from line 1"),
        ("a: 1\nb:2\nc: 3", ":2: 'b:2' is not valid YAML"),
        ('a: "C:\\data\\j.csv"', "single quotes"),
        ("a: 1\nb: \x07", ":2: remove the control character"),
        ("a: 1\n---\nb: 2", ":3: a second document"),
        ("# nothing\n", "empty"),
        ("? [a]\n: 1", "a list cannot be a key"),
        ("a: {<<: 1}", "merges mappings"),
        ("a: *b", "no anchor"),
        ("a: &a [*a]", "includes itself"),
        ("a: !!python/object/apply:builtins.len [[]]", "the tag '!!python/object"),
        ("a: !include b.yaml", "the tag '!include'"),
        ("a: [1,5 ms, 2 ms]", "'1,5 ms' is ambiguous"),
        ("a: [0,5, 1,5]", "'0,5' is ambiguous"),
        ("a: {b: 72,4}", "a.b: '72,4' is ambiguous"),
        pytest.param("[" * 40 + "]" * 40, "nesting", id="deep"),
        pytest.param(TOWER, "nesting", id="deep through aliases"),
        pytest.param(LAUGHS, "aliases expanded", id="aliases"),
        pytest.param(f"a: &a {'x' * 20000}\nb: [{'*a,' * 2100}]", "aliases expanded", id="texts"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert all(problem.file and problem.line for problem in caught.value.problems)


def test_python_values_have_limits_too():
    loop = []
    loop.append(loop)
    with pytest.raises(InputError, match="contain themselves"):
        python_document(loop)
    with pytest.raises(InputError, match="more values than the limit"):
        python_document({"a": range(limits.PYTHON_VALUES)})


PIECES = [*"[]{}:,-?|>'\"#\n\t a1", ": ", "- ", "&a ", "*a", "<<", "!!str ", "---\n", "\x85", "“"]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(PIECES), max_size=20).map("".join))
def test_any_text_gives_a_document_or_our_error(read, text):
    try:
        document = read(text)
    except InputError as error:
        lines = [problem.line for problem in error.problems]
    else:
        lines = [document.line(())]
    assert all(line >= 1 for line in lines)
