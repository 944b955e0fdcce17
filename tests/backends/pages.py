"""Reads the examples out of the docs."""

import re
import tomllib
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)


def documented_tables(page, edit=str):
    blocks = (tomllib.loads(edit(block)) for block in code_blocks(page, "toml"))
    return [table for block in blocks for table in block.get("backends", {}).values()]
