"""`init` screens a wide file's columns in a sample, but states facts of the whole file."""

import pytest

from nrbias_cli.starter import screening
from nrbias_cli.starter.draft import draft_spec


@pytest.fixture
def drafts(tmp_path, monkeypatch):
    """A file's draft from all its columns, and its draft after screening."""
    lines = [",".join([*(f"q{j}" for j in range(210)), "id", "weight", "status", "note"])]
    for i in range(900):
        status = "Vacant" if i == 801 else "Complete" if i % 3 else "Refused"
        answers = [str((i // 3 + j) % 4) if j < 5 or i % 3 else "" for j in range(210)]
        weight = "" if i == 700 else str(1000 + i % 7)
        lines.append(",".join([*answers, str(min(i, 898)), weight, status, '"a\nb"']))
    path = tmp_path / "d.csv"
    path.write_text("\n".join(lines) + "\n")
    whole = draft_spec(path, "d.csv")
    monkeypatch.setattr(screening, "_MOST_CELLS", 0)
    monkeypatch.setattr(screening, "_SAMPLE_ROWS", 50)
    return whole, draft_spec(path, "d.csv")


def test_screening_changes_only_comments_and_keeps_facts_of_single_rows(drafts):
    whole, screened = ([x for x in d.splitlines() if x.strip()[0] != "#"] for d in drafts)
    assert screened == whole
    for fact in ("only in a sample", "earlier value in 1 row", "[Vacant]", "drops 1 of the 900"):
        assert fact in drafts[1]
    assert "# - q209" in drafts[1]
