"""MkDocs hooks that put the README, and the other files that the pages link to, into the site.

The pages are written to be read in the repository too, so their links lead to its files.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[1]
_PAGES = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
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
    return next((uri for uri, source in _PAGES.items() if source == path), f"files/{path}.md")


def on_files(files: Files, config: MkDocsConfig) -> Files:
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
    folder = posixpath.dirname(_PAGES.get(uri, f"docs/{uri}"))

    def moved(link: re.Match[str]) -> str:
        target = _uri(posixpath.normpath(posixpath.join(folder, link[0])))
        return posixpath.relpath(target, posixpath.dirname(uri) or ".")

    # Python-Markdown would take the mark under a table for one more row.
    parts = _FENCED.split(markdown)
    parts[::2] = [_LINK.sub(moved, _TABLE_MARK.sub("", prose)) for prose in parts[::2]]
    return "".join(parts)
