"""Strategy files: what they can import, and what is said when they fail."""

import pytest

import backtest as bt
from backtest.strategies import lookup

OPENING = "import backtest as bt, json, pandas as pd\n"


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("def f():\n    pd.Series([1])['x']\nf()", "line 3: KeyError: 'x'"),
        ("x = 1\njson.loads('')", "line 3: JSONDecodeError"),
        ("x = 1\nx = = 2", "line 3: SyntaxError: invalid syntax$"),
        ("class S(bt.Strategy):\n def __post_init__(self):\n  1 + ''", "line 4: TypeError"),
    ],
)
def test_an_error_names_the_innermost_line_of_the_users_code(tmp_path, source, said):
    (tmp_path / "mine.py").write_text(OPENING + source)
    with pytest.raises(bt.InputError, match=f"mine.py, {said}"):
        lookup.resolve(tmp_path / "mine.py", "convertible")


def test_debug_adds_the_traceback_wherever_it_stands(command, tmp_path):
    (tmp_path / "mine.py").write_text("def inner(): 1 / 0\ninner()")
    run = ["run", tmp_path, "--out", tmp_path / "out", "--strategy", tmp_path / "mine.py"]
    assert "Traceback" not in command(*run)[2]
    for arguments in (["--debug", *run], [*run, "--debug"]):
        status, _, said = command(*arguments)
        assert status == 2 and "line 1, in inner" in said
        assert said.splitlines()[-1].startswith("Error: Loading")
