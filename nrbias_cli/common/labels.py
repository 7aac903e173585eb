"""The words by which reports call columns and schemes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nrbias_cli.common.words import capitalized, folded, listed

_LONGEST_TITLE = 50
"""A data file's label may be a whole question, which no sentence could carry."""
_MOST_LISTED = 30
"""A description of the methods names every term of any usual model."""


class Labels(NamedTuple):
    words: Mapping[str, str] = {}
    """The label of each name. What has no label is called by its name."""
    from_file: frozenset[str] = frozenset()
    """The names whose labels come from the data file. A sentence puts such a label in quotes."""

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
        return " by ".join(
            f"“{self.words[name]}”" if name in self.from_file else self.words.get(name, name)
            for name in map(str.strip, names)
        )

    def unquoted(self, term: str) -> str:
        return Labels(self.words)(term)

    def heading(self, term: str) -> str:
        """A term's label for the start of a line. A column without a label keeps its case."""
        is_labelled = term in self.words or term.split(":")[0] in self.words
        return capitalized(self.unquoted(term)) if is_labelled else self.unquoted(term)

    def listed(self, terms: Iterable[str], most: int = _MOST_LISTED) -> str:
        return listed([self(term) for term in terms], most)
