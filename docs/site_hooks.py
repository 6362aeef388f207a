"""What the site adds to the Markdown pages, as MkDocs hooks.

The README, the notebooks and any linked source file become pages. Formulas become MathML, which a
browser typesets by itself. Each name on the reference page gets its signature and docstring.
"""

import base64
import inspect
import pkgutil
import posixpath
import re
from pathlib import Path
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#]+")
FORMULA = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.MULTILINE | re.DOTALL)
PUBLIC_NAME = re.compile(r"^- `(fdmc_\w+[\w.]+)`(.*)$", re.MULTILINE)


def on_files(files: Any, config: Any) -> Any:
    def add(path: Path, content: str | bytes) -> None:
        files.append(File.generated(config, place_on_site(path), content=content))

    add(ROOT / "README.md", (ROOT / "README.md").read_text("utf-8"))
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        add(path, notebook_as_markdown(path))
    linked = {
        (origin_of(page).parent / target).resolve()
        for page in files.documentation_pages()
        for target in LINK.findall(page.content_string)
    }
    for path in sorted(linked):
        if path.suffix in (".py", ".m", ".sh"):
            add(path, f"# {path.name}\n\n```{path.suffix[1:]}\n{path.read_text('utf-8')}```\n")
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri.startswith("source/"):
        return markdown

    def moved(link: re.Match[str]) -> str:
        target = place_on_site((origin_of(page.file).parent / link[0]).resolve())
        return posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    markdown = LINK.sub(moved, markdown)
    markdown = FORMULA.sub(lambda own: f"<div>{convert(own[1], display='block')}</div>", markdown)
    return PUBLIC_NAME.sub(documented, markdown)


def place_on_site(path: Path) -> str:
    path = path.relative_to(ROOT)
    if path.parts[0] == "docs":
        return path.relative_to("docs").as_posix()
    if path.suffix == ".ipynb":
        return path.with_suffix(".md").as_posix()
    return "index.md" if path.name == "README.md" else f"source/{path.as_posix()}.md"


def origin_of(page: Any) -> Path:
    """Where a page lies in the repository, which its links start from."""
    if page.src_uri == "index.md":
        return ROOT / "README.md"
    return ROOT / ("" if page.src_uri.startswith("notebooks/") else "docs") / page.src_uri


def notebook_as_markdown(path: Path) -> str:
    parts = []
    for cell in nbformat.read(path, as_version=4).cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if picture := data.get("image/png"):
                encoded = base64.b64encode(base64.b64decode(picture)).decode()  # on one line
                parts.append(f'<img alt="The cell\'s plot" src="data:image/png;base64,{encoded}">')
            elif text := output.get("text") or data.get("text/plain"):
                parts.append(f"```text\n{text.rstrip()}\n```")
    return "\n\n".join(parts)


def documented(line: re.Match[str]) -> str:
    """A heading, the signature without its types, the docstring, and the rest of the line."""
    thing, name = pkgutil.resolve_name(line[1]), line[1].rpartition(".")[2]
    signature = ""
    if callable(thing):
        arguments = [
            own.replace(annotation=own.empty)
            for own in inspect.signature(thing).parameters.values()
            if own.name != "self" and not own.name.startswith("_")
        ]
        signature = f"```python\n{name}{inspect.Signature(arguments)}\n```\n\n"
    return f"### `{name}`\n\n{signature}{inspect.getdoc(thing)}\n\n{line[2].lstrip('. ')}\n"
