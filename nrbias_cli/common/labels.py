"""The words by which reports call columns, their levels and schemes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from nrbias_cli.common.words import capitalized, folded, listed

_LONGEST_TITLE = 120
"""A file's label may be a question with all its instructions, which no sentence could carry."""
_MOST_LISTED = 30
"""A description of the methods names every term of any usual model."""
_QUOTES = {"“": "”", '"': '"', "'": "'"}
_AS_INNER_QUOTES = str.maketrans('“”"', "'" * 3)


def unquoted(text: str) -> str:
    """A text without the quotation marks that enclose all of it."""
    closing, inner = _QUOTES.get(text[:1]), text[1:-1]
    return inner if closing and inner and text[-1] == closing and closing not in inner else text


def in_quotes(text: str) -> str:
    """A label in quotation marks, within which its own become single ones."""
    return f"“{unquoted(text).translate(_AS_INNER_QUOTES)}”"


class Labels(NamedTuple):
    words: Mapping[str, str] = {}
    """The label of each name. What has no label is called by its name."""
    from_file: frozenset[str] = frozenset()
    """The names whose labels come from the data file. A sentence puts such a label in quotes."""
    levels: Mapping[str, Mapping[str, str]] = {}
    """Each category's levels as tables name them, with their words, in the order of a report."""

    @classmethod
    def of(cls, titles: Mapping[str, str], given: Mapping[str, str]) -> Labels:
        """The labels `given` in the spec, and for other columns their `titles` in the data file.

        A title that is cut short, or that several columns share, is followed by the name.
        """
        from_spec = {folded(name): words for name, words in given.items()}
        uses = Counter(titles.values())
        words, from_file = dict(given), set()
        for name, title in titles.items():
            if folded(name) in from_spec:
                words[name] = from_spec[folded(name)]
            elif title and folded(title) != folded(name):
                cut = f"{title[: _LONGEST_TITLE - 3]}..." if len(title) > _LONGEST_TITLE else title
                words[name] = title if cut == title and uses[title] == 1 else f"{cut} ({name})"
                from_file.add(name)
        return cls(words, frozenset(from_file))

    def __call__(self, term: str) -> str:
        """A term's label for use within a sentence. A crossing `a:b` is `a by b`."""
        return self.crossed([term] if term in self.words else term.split(":"))

    def crossed(self, names: Iterable[str]) -> str:
        return " by ".join(map(self._within_sentence, map(str.strip, names)))

    def _within_sentence(self, name: str) -> str:
        """A label that may be a question or a statement goes in quotes."""
        words = self.words.get(name, name)
        is_quoted = name in self.from_file or words.endswith(("?", ".", ":", "!"))
        return in_quotes(words) if is_quoted else words

    def unquoted(self, term: str) -> str:
        names = [term] if term in self.words else map(str.strip, term.split(":"))
        return " by ".join(unquoted(self.words.get(name, name)) for name in names)

    def quoted(self, term: str) -> str:
        return in_quotes(self.unquoted(term))

    def split(self, columns: Sequence[str], cell: str) -> list[str] | None:
        """The levels that make up a cell's name, such as `F:young`, or None if they do not."""
        if not columns:
            return None
        first, *rest = columns
        if not rest:
            return [cell] if cell in self.levels.get(first, ()) else None
        for at in (at for at, letter in enumerate(cell) if letter == ":"):
            if cell[:at] in self.levels.get(first, ()) and (
                others := self.split(rest, cell[at + 1 :])
            ):
                return [cell[:at], *others]
        return None

    def of_cell(self, columns: Sequence[str], cell: str) -> list[tuple[str, str]]:
        """A cell's columns, each with its level's words. One that is unclear stays whole."""
        if levels := self.split(columns, cell):
            return [(n, self.levels[n][level]) for n, level in zip(columns, levels, strict=True)]
        if len(parts := cell.split(":")) == len(columns):
            return list(zip(columns, parts, strict=True))
        return [(":".join(columns), cell)]

    def columns(self, term: str) -> list[str]:
        """The categories that a term crosses."""
        return [term] if term in self.levels else [name.strip() for name in term.split(":")]

    def heading(self, term: str) -> str:
        """A term's label for the start of a line. A column without a label keeps its case."""
        is_labelled = term in self.words or term.split(":")[0] in self.words
        return capitalized(self.unquoted(term)) if is_labelled else self.unquoted(term)

    def listed(self, terms: Iterable[str], most: int = _MOST_LISTED) -> str:
        return listed([self(term) for term in terms], most)
