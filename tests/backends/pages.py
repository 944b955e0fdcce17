"""Reads the backends' tables out of the docs."""

import tomllib

from tests.harness.pages import code_blocks


def documented_tables(page, edit=str):
    blocks = (tomllib.loads(edit(block)) for block in code_blocks(page, "toml"))
    return [table for block in blocks for table in block.get("backends", {}).values()]
