"""Brings cases/README.md into the built manual. That page stays beside the data that it credits."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_CASES = Path(__file__).parents[1] / "cases" / "README.md"


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "cases.md", content=_CASES.read_text("utf-8")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../cases/README.md", "](cases.md").replace("](../docs/", "](")
