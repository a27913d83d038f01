"""The archive's page: DuckDB answers each query with the table that is shown after it."""

import duckdb

from tests.docs.pages import ROOT, blocks
from tests.docs.test_blocks import run

PAGE = ROOT / "docs/archive.md"


def test_each_query_gives_the_answer_that_is_shown(tmp_path, monkeypatch):
    (folder := tmp_path / "work").mkdir()
    assert run("sh", blocks(PAGE, "sh")[0].text, folder, {}) is None
    monkeypatch.chdir(folder)
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        views, *queries = (block.text for block in blocks(PAGE, "sql"))
        database.execute(views)
        answers = [
            [answer.columns, *map(list, answer.select("COLUMNS(*)::VARCHAR").fetchall())]
            for answer in map(database.sql, queries)
        ]
    shown = [
        [[cell.strip() for cell in line.split("|")] for line in block.text.splitlines()]
        for block in blocks(PAGE, "text")
    ]
    assert len(answers) == 3
    assert answers == shown
