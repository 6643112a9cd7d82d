"""Every public name has a docstring with an example, and each example runs in an empty folder."""

import doctest
import importlib
import inspect
import re
from dataclasses import dataclass
from pathlib import Path

import pytest

import backtest
from backtest import tools
from backtest.models import barrier, basket, cds, credit_link

PACKAGE = Path(backtest.__file__).parent


def examples():
    for file in sorted(PACKAGE.rglob("*.py")):
        if ">>> " in file.read_text(encoding="utf-8"):
            name = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
            module = importlib.import_module(name.removesuffix(".__init__"))
            yield from (test for test in doctest.DocTestFinder().find(module) if test.examples)


@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_the_example_gives_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0


def documented_models():
    """What the manual's code takes from `backtest.models`."""
    for page in sorted((Path(__file__).parents[1] / "docs").glob("*.md")):
        text = page.read_text(encoding="utf-8")
        for home, names in re.findall(r"from (backtest\.models\S*) import (\([^)]*|.*)", text):
            for name in re.findall(r"\w+", names):
                found = getattr(__import__(home, fromlist=[name]), name)
                if inspect.ismodule(found):
                    used = re.findall(rf"\b{name}\.(\w+)\(", text)
                    yield from (getattr(found, member) for member in used)
                else:
                    yield found


def public():
    """The public classes and functions, with the classes of ours that the models return."""
    models = [getattr(home, name) for home in (barrier, basket, cds) for name in home.__all__]
    models += [*documented_models(), credit_link.fit_link, credit_link.predict_spreads]
    results = [one.__annotations__["return"] for one in models if inspect.isfunction(one)]
    names = [getattr(home, name) for home in (backtest, tools) for name in home.__all__]
    return [
        one
        for one in dict.fromkeys([*names, *models, *results])
        if (inspect.isclass(one) or inspect.isfunction(one))
        and one.__module__.startswith("backtest.")
    ]


PUBLIC = public()


def lack(thing):
    """What its help() lacks, if anything. "`name` has an example" may stand in for one."""
    text = thing.__doc__ or ""
    # A dataclass with no docstring is given its signature for one.
    if not text or text.startswith(f"{thing.__name__}("):
        return "a docstring"
    pointers = re.findall(r"`(\w+)`\s+has\s+an\s+example", text)
    texts = [text, *(other.__doc__ or "" for other in PUBLIC if other.__name__ in pointers)]
    return None if any(">>> " in one for one in texts) else "an example"


def test_every_public_name_has_a_docstring_and_an_example():
    assert {"run", "Days", "value_firm", "price_bond", "Firm"} <= {one.__name__ for one in PUBLIC}
    assert {f"{one.__module__}.{one.__name__}": lack(one) for one in PUBLIC if lack(one)} == {}


def test_an_inherited_docstring_or_a_pointer_to_no_example_does_not_count():
    @dataclass(frozen=True)
    class Inherits(cds.CdsValue):
        pass

    class PointsToAPointer:
        """`CdsValue` has an example."""

    assert lack(Inherits) == "a docstring"
    assert lack(PointsToAPointer) == "an example"
