"""Text as classes: which spellings are one value, and which mark a gap.

Text whose file says that it is text keeps its spelling, but for padding and case. In a file without
types, such as CSV, equal numbers are also one value: pandas writes 1 as 1.0 in a column that once
had a gap. A leading zero marks a code, so 01 is not 1. Every merge is reported.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from vrdist.data.examples import listed, quoted

EXCEL_ERRORS = (
    *("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"),
    *("#spill!", "#calc!", "#field!", "#blocked!", "#unknown!", "#getting_data"),
)
MISSING = ("", "?", "na", "n/a", "<na>", "nan", "null", *EXCEL_ERRORS)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_CODE = re.compile(r"0[0-9]")


def trim(text: str) -> str:
    """Return the spelling shared by texts that differ only in padding or Unicode form."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold(text: str) -> str:
    """Return the spelling shared by texts that differ only in case, padding or Unicode form."""
    return trim(text.casefold())


def exact_number(text: str) -> Decimal | None:
    """Return the number that a text spells, if it spells one."""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def equal_as_numbers(names: Iterable[str]) -> list[str]:
    """Return two of these classes that would be one if they were read as numbers, or none."""
    first: dict[float, str] = {}
    for name in sorted(filter(_NUMBER.fullmatch, set(names))):
        if (other := first.setdefault(float(name), name)) != name:
            return [other, name]
    return []


class Spelling:
    """Names the class of a text.

    `declared` are the values that the file lists, or that the training rows hold. A text that
    differs from one of them only by a last full stop is taken for it, as the test labels of UCI's
    Adult need, unless the file has both. `case_sensitive` and `not_missing` are the options of
    those names.
    """

    def __init__(
        self,
        case_sensitive: bool | None = None,
        not_missing: Iterable[str] = (),
        declared: Iterable[str] = (),
        gaps: Iterable[str] = MISSING,
        is_typed: bool = True,
    ) -> None:
        self.case_sensitive, self._is_typed = case_sensitive, is_typed
        self.gaps = set(gaps).difference(map(fold, not_missing))
        declared = sorted(set(map(trim, declared)))
        uses = Counter(map(fold, declared))
        self._apart = {name for name, count in uses.items() if count > 1}
        self._declared = set(map(self.cased, declared))
        self._declared_alike = {self._likeness(name): name for name in sorted(self._declared)}
        self._by_number: dict[Decimal, str] = {}  # the name of each number that `number` has met

    def __call__(self, text: str) -> str:
        name = self.cased(text)
        if self.case_sensitive or name in self._declared or fold(name) in self.gaps:
            return name
        if (alike := self._declared_alike.get(self._likeness(name))) is not None:
            return alike
        number = self._guessed_number(name)
        return name if number is None else self._by_number.get(number, name)

    def cased(self, text: str) -> str:
        """Return the text in lower case, unless its case tells declared values apart."""
        folded = fold(text)
        return trim(text) if self.case_sensitive or folded in self._apart else folded

    def _guessed_number(self, name: str) -> Decimal | None:
        return None if self._is_typed or _CODE.match(name) else exact_number(name)

    def _likeness(self, name: str) -> Decimal | str:
        """Return a key that is equal for two spellings if they may well be one value."""
        number = None if self._is_typed else exact_number(name)
        stem = unicodedata.normalize("NFKC", name).rstrip(".") or name
        return stem if number is None else number

    def number(self, texts: Sequence[str]) -> tuple[np.ndarray, list[str]]:
        """Return each text's class number (NaN for a gap) and the classes, in sorted order."""
        for name in sorted(map(self.cased, texts), key=lambda name: (len(name), name)):
            if (number := self._guessed_number(name)) is not None:
                self._by_number.setdefault(number, name)
            if name in self._declared:  # a file that has both spellings may mean two values
                self._declared_alike.pop(name.rstrip("."), None)
        names = [self(text) for text in texts]
        keyed = sorted((fold(name), name) for name in set(names))
        classes = [name for folded, name in keyed if folded not in self.gaps]
        return positions(names, classes), classes

    def merges(self, texts: Iterable[str]) -> str:
        """Name the spellings that became one class though nobody said so, or return ''."""
        spellings = defaultdict(set)
        for text in texts if self.case_sensitive is None else ():
            name = self(text)
            spellings[name].add(trim(text))
            if name != self.cased(text):
                spellings[name].add(name)
        groups = [
            sorted(group)[:4]
            for name, group in sorted(spellings.items())
            if len(group) > 1 and name not in self.gaps
        ]
        if not groups:
            return ""
        is_case = all(len(set(map(fold, group))) == 1 for group in groups)
        merged = listed([" and ".join(map(quoted, group)) for group in groups])
        return f"values that differ only in {'case' if is_case else 'form'} count as one: {merged}"

    def doubts(self, texts: Sequence[str], what: str) -> list[str]:
        """Return a warning for each thing that `number` may have misread in these texts."""
        found = []
        if merges := self.merges(texts):
            found.append(f"in {what}, {merges}. `case_sensitive: true` keeps them apart.")
        alike = defaultdict(set)
        for name in map(self, texts):
            alike[self._likeness(name)].add(name)
        unclear = [sorted(g) for g in alike.values() if len(g) > 1 and not g <= self._declared]
        for group in unclear[:1]:
            found.append(
                f"in {what}, {quoted(group[0])} and {quoted(group[1])} count as two values. If "
                "they are one, mend the file."
            )
        words = sorted({trim(text) for text in texts if text.strip().isalpha()})
        if words := [word for word in words if fold(word) in self.gaps]:
            found.append(
                f"in {what}, {quoted(words[0])} counts as missing. If it is a value, set "
                f"`not_missing: [{quoted(words[0])}]`."
            )
        return found


def positions(names: Iterable[str], classes: Sequence[str]) -> np.ndarray:
    """Return each name's place among `classes`, or NaN."""
    numbers = {name: number for number, name in enumerate(classes)}
    return np.array([numbers.get(name, np.nan) for name in names], dtype=np.float64)


def renumber(codes: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Replace class number i by `numbers[i]`. A gap stays a gap."""
    return np.append(numbers, np.nan)[np.nan_to_num(codes, nan=-1).astype(int)]
