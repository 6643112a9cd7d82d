"""The parts of the site that are made from the code: the reference, the recipes and the tutorial.

A page asks for a part with a line such as `<!-- generated: commands -->`.
"""

import contextlib
import html
import inspect
import re
import tempfile
from pathlib import Path
from urllib.parse import quote

import nbclient
import nbformat
import typer
from mkdocs.structure.files import File

import backtest as bt
from backtest import tools
from backtest.cli import build_app
from backtest.cli.init import init
from backtest.cli.topics import products, selections, topics
from backtest.reference import described

ROOT = Path(__file__).parents[2]
# The files outside docs/ that pages link to, and their places in the site.
PLACES = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "LICENSE.txt",
    "backtest/tutorial.ipynb": "tutorial.md",
}


def on_files(files, config):
    def add(place, content):
        files.append(File.generated(config, place, content=content))

    for source, place in PLACES.items():
        path = ROOT / source
        add(place, tutorial(path) if path.suffix == ".ipynb" else path.read_text(encoding="utf-8"))
    add("tutorial.ipynb", (ROOT / "backtest/tutorial.ipynb").read_bytes())
    for path in [*ROOT.glob("examples/*.py"), *ROOT.glob("reports/sample/*.pdf")]:
        add(path.relative_to(ROOT).as_posix(), path.read_bytes())
    return files


def on_page_markdown(markdown, **_):
    def relink(link):
        target = link[1].removeprefix("../").removeprefix("docs/")
        return f"]({PLACES.get(target, target)}"

    markdown = re.sub(r"\]\(([^)#]+)", relink, markdown)
    return re.sub(
        r"<!-- generated: (\w+) -->", lambda mark: "\n\n".join(PARTS[mark[1]]()), markdown
    )


def tutorial(path):
    """The notebook as a page, after a run in a new workspace."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as workspace:
        with contextlib.redirect_stdout(None):
            init(Path(workspace))
        nbclient.execute(notebook, cwd=workspace, timeout=600)
    parts = []
    for cell in notebook.cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        parts += [
            f'<div class="output">{shown(output)}</div>' for output in cell.get("outputs", ())
        ]
    return "\n\n".join([*parts, "[Download this notebook](tutorial.ipynb)."])


def shown(output):
    data = output.get("data") or {"text/plain": output.text}
    if "image/svg+xml" in data:
        return f'<img alt="A chart" src="data:image/svg+xml,{quote(data["image/svg+xml"])}">'
    if "image/png" in data:
        return f'<img alt="A chart" src="data:image/png;base64,{data["image/png"].strip()}">'
    return data.get("text/html") or f"<pre><code>{html.escape(data['text/plain'])}</code></pre>"


def python_names():
    settings = {kind: topic for topic, kind in topics().items()}
    for title, home in (("The package", bt), ("Tools", tools)):
        yield f"## {title}\n\nImport these from `{home.__name__}`."
        for name in sorted(home.__all__, key=lambda name: (name[0].isupper(), name)):
            thing = getattr(home, name)
            if name == "__version__" or (home is tools and name in bt.__all__):
                continue
            entry = f"::: {home.__name__}.{name}"
            if inspect.isclass(thing) and thing in settings:
                # Its fields are on the page of settings. Only a selection has methods for users.
                methods = [own for own in ("select", "score") if own in vars(thing)]
                yield f"{entry}\n    options:\n      members: {methods or 'false'}"
                yield f"Its arguments are [these settings](settings.md#{settings[thing]})."
            else:
                yield entry


def commands(command=None, words=("backtest",)):
    command = command or typer.main.get_command(build_app())
    context = typer.Context(command, info_name=" ".join(words), terminal_width=96)
    yield f"## {' '.join(words)}\n\n```text\n{command.get_help(context)}\n```"
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, (*words, name))


def built_in():
    known = topics()
    for product in products():
        yield f"## Strategies of `bt.{product.__name__}`"
        for topic, kind in known.items():
            if topic.startswith(f"{product.name}/"):
                yield from entry_of(kind, topic.replace("/", ""))
    yield "## Selections"
    for kind in selections().values():
        yield from entry_of(kind, "ranking" if issubclass(kind, bt.Ranking) else "selection")


def entry_of(kind, anchor):
    paragraphs = inspect.cleandoc(kind.__doc__).split("\n\n")
    yield f"### {kind.name}"
    # help() adds examples and the settings, each of which starts a paragraph in its own way.
    yield from (text for text in paragraphs if not re.match(r">>> |\w+ = ", text))
    if defaults := ", ".join(f"`{own.name}={own.default}`" for own in described(kind)):
        yield f"Its [settings](settings.md#{anchor}) default to {defaults}."


def recipes():
    for path in sorted(ROOT.glob("examples/*.py")):
        yield f"## {path.name}\n\n```python\n{path.read_text(encoding='utf-8')}```"


PARTS = {part.__name__: part for part in (python_names, commands, built_in, recipes)}
