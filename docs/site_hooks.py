"""MkDocs hooks that put the README, and the other files that the pages link to, into the site.

The pages are written to be read in the repository too, so their links lead to its files. An env's
specification is its docstring, so a link to an env's module leads to a page of that docstring.
"""

import ast
import posixpath
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[1]
_PAGES = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
# By the env's module: its class, and the page of its specification with that page's title.
_SPECIFICATIONS = {
    "gym_gensync/envs/single.py": ("GenSyncEnv", "specification.md", "The env's specification"),
    "gym_gensync/suite/attacker_env.py": (
        "GenSyncAttackerEnv",
        "attacker-specification.md",
        "The attacker's specification",
    ),
}
_PARAMETERS = re.compile(r"^(?:Args|Attributes):\n(?: +.*\n)+", re.M)
_SOURCES = (
    *("examples/*.py", "examples/*.yml", "controllers/experts/[a-z]*.py", "tests/toy_*.py"),
    *(
        "examples/*.dyr",
        "examples/relay_fmu/sources/*",
        "examples/relay_fmu/*.mo",
        "examples/relay_fmu/*.xml",
        "CITATION.cff",
        "LICENSE",
    ),
)
_LANGUAGES = {".py": "python", ".yml": "yaml", ".cff": "yaml", ".c": "c", ".h": "c", ".xml": "xml"}
# A newcomer's search should find the glossary before the many names in the code.
_SEARCH = {"glossary": {"boost": 20}, "reference/": {"boost": 0.01}, "files/": {"exclude": True}}
_LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
_FENCED = re.compile(r"(^```.*?^```$)", re.M | re.S)
_TABLE_MARK = re.compile(r"^<!-- [\w-]+ -->$", re.M)


def _uri(path: str) -> str:
    """Where a file of the repository stands in the site."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    if path in _SPECIFICATIONS:
        return _SPECIFICATIONS[path][1]
    return next((uri for uri, source in _PAGES.items() if source == path), f"files/{path}.md")


def _specification(path: str, name: str, title: str) -> str:
    """An env's docstring as a page. Its parameters are left to the API reference."""
    classes = ast.parse((_ROOT / path).read_text("utf-8")).body
    found = next(own for own in classes if isinstance(own, ast.ClassDef) and own.name == name)
    text = _PARAMETERS.sub("", ast.get_docstring(found) or "")
    source = f"This is the docstring of `{name}`. Its methods are in [the API](reference/envs.md)."
    return f"# {title}\n\n{text}\n\n---\n\n{source}\n"


class WithoutSpecification(griffe.Extension):
    """Leaves an env only its summary and its parameters in the API reference."""

    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.docstring and cls.name in [name for name, *_ in _SPECIFICATIONS.values()]:
            text = cls.docstring.value
            cls.docstring.value = "\n\n".join([text.partition("\n")[0], *_PARAMETERS.findall(text)])


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path, (name, uri, title) in _SPECIFICATIONS.items():
        files.append(File.generated(config, uri, content=_specification(path, name, title)))
    for uri, source in _PAGES.items():
        files.append(File.generated(config, uri, content=(_ROOT / source).read_text("utf-8")))
    for file in (file for pattern in _SOURCES for file in sorted(_ROOT.glob(pattern))):
        path, language = file.relative_to(_ROOT).as_posix(), _LANGUAGES.get(file.suffix, "text")
        content = f"# {path}\n\n```{language}\n{file.read_text('utf-8')}```\n"
        files.append(File.generated(config, _uri(path), content=content))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    uri = page.file.src_uri
    page.meta["search"] = next((how for start, how in _SEARCH.items() if uri.startswith(start)), {})
    if uri == "results/real-machines.md":  # Its tables need the width of the table of contents.
        page.meta["hide"] = ["toc"]
    folder = posixpath.dirname(_PAGES.get(uri, f"docs/{uri}"))

    def moved(link: re.Match[str]) -> str:
        target = _uri(posixpath.normpath(posixpath.join(folder, link[0])))
        return posixpath.relpath(target, posixpath.dirname(uri) or ".")

    # Python-Markdown would take the mark under a table for one more row.
    parts = _FENCED.split(markdown)
    parts[::2] = [_LINK.sub(moved, _TABLE_MARK.sub("", prose)) for prose in parts[::2]]
    return "".join(parts)
