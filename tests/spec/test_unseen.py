"""Odd spaces and characters without width in a spec."""

import pytest

from nrbias_cli import NrbiasError, run
from nrbias_cli.spec.document import parse_document
from nrbias_cli.spec.load import load_job

REFUSED = {
    "response:~r\nwhere: a > 1": ":2|no-break space (U+00A0) after a key's colon, at column 10",
    "design: {weight: w, psu:~p}": ":2|after a key's colon, at column 25",
    "design:\n~~weight: w\n~~psu: p": ":3|in the indentation, at column 1|line 4 too",
    "design:\r\n  weight:~w": ":3|after a key's colon, at column 10",
    "outcomes:\n  -~y": ":3|in the indentation, at column 4",
    "outcomes: ~[y, z]": ":2|before a value, at column 11",
    "response: r~# final": ":2|before a comment",
    "response:\u200b r": ":2|a zero width space (U+200B)|Delete it",
    "design:\n\u2003weight: w": ":3|an em space (U+2003)",
    "res\u200bponse: r": ":2|unknown key|U+200B",
    "adjustment: {method: ra\u00adke}": ":2|a soft hyphen",
    "adjustment: {method\u200b: rake}": ":2|U+200B",
    "where: a >\u200b 1": ":2|U+200B) at character 4",
}


@pytest.mark.parametrize("text", REFUSED)
def test_the_character_and_its_place_are_named(tmp_path, text):
    path = tmp_path / "s.yaml"
    path.write_bytes(f"data: d.csv\n{text}\n".replace("~", "\u00a0").encode())
    (tmp_path / "d.csv").write_text("r,y\n1,2\n0,3\n")
    with pytest.raises(NrbiasError) as caught:
        run(path)
    assert [part for part in REFUSED[text].split("|") if part not in str(caught.value)] == []


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a~: ~b~", {"a": "b"}),
        ("a: [b,~c]", {"a": ["b", "c"]}),
        ("a: {Le~Mans: 1}", {"a": {"Le~Mans": "1"}}),
        ("a: Note~:~b, c:~d", {"a": "Note~:~b, c:~d"}),
        ("'~a:~': \"~b:~\" # c:~d", {"~a:~": "~b:~"}),
        ("a: |\n  ~b:~c\n\n  d:~e\nf: g", {"a": "~b:~c\n\nd:~e\n", "f": "g"}),
    ],
)
def test_texts_keep_their_odd_spaces_but_for_those_around_an_unquoted_one(text, value):
    read = parse_document(text.replace("~", "\u00a0"), "spec").value
    assert repr(read) == repr(value).replace("~", "\\xa0")


@pytest.mark.parametrize("title", ["Survey [2020]~", "Wave~# 2", "La\n  Vague~:~2"])
def test_a_valid_spec_runs_whatever_its_spaces(tmp_path, title):
    path = tmp_path / "s.yaml"
    path.write_bytes(f"data: d.csv\ntitle: {title}\n".replace("~", "\u00a0").encode())
    assert load_job(path).spec.title[:2] == title[:2]
