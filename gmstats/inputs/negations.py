"""A warning about binary columns whose 1 is the level that a reader would take for 0."""

import re
from collections.abc import Sequence
from typing import Any

from gmstats.inputs.sentinels import is_usual_code
from gmstats.support.errors import listing, quote

_NEGATING_PREFIXES = ("un", "in", "im", "il", "ir", "dis", "non", "de", "mis")
# "No" and its kin, in the languages that survey exports commonly come in.
_NEGATIVE_WORDS = {
    *("absent", "against", "dont", "doesnt", "didnt", "ei", "fail", "failed"),
    *("false", "falsch", "falso", "faux", "hayir", "kein", "keine", "n", "nao", "não"),
    *("nay", "ne", "nee", "nei", "nein", "nej", "nem", "net", "never", "nicht", "nie"),
    *("niet", "no", "non", "none", "nope", "not", "nu", "nyet", "off", "reject"),
    *("rejected", "tidak", "without", "wrong", "нет", "ні", "не", "όχι"),
}


def _words(level: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub("['\N{RIGHT SINGLE QUOTATION MARK}]", "", level.lower()))


def is_negation(level: Any, other: Any) -> bool:
    """Tell whether `level` says no where `other` says yes, as "Disagree" does beside "Agree"."""
    if not (isinstance(level, str) and isinstance(other, str)):
        return False
    words = set(_words(level))
    other_words = set(_words(other))
    if not other_words or (other_words - words) & _NEGATIVE_WORDS:
        return False
    if len(level.strip()) == 1:  # N beside S is as likely north as no
        return (level + other).lower().replace(" ", "") == "nj"
    negated = {prefix + word for prefix in _NEGATING_PREFIXES for word in other_words}
    return bool((words - other_words) & (_NEGATIVE_WORDS | negated))


def coding_notes(names: Sequence[Any], levels: Sequence[tuple[Any, Any]]) -> tuple[str, ...]:
    """Warn of columns whose coding, given as the levels for 0 and for 1, is probably not meant."""
    odd_pairs = {pair: _doubt(*pair) for pair in set(levels)}
    notes = []
    for doubt in ("negation", "code"):
        columns = [j for j, pair in enumerate(levels) if odd_pairs[pair] == doubt]
        if not columns:
            continue
        zero, one = map(quote, levels[columns[0]])
        where = f"In {listing((names[j] for j in columns), 3)}"
        if doubt == "negation":
            notes.append(
                f"{where} the negative level is coded 1 ({one} as 1 and {zero} as 0), by the order "
                "of the alphabet. That reverses the signs of the edges to other items. To choose "
                f"the 1 yourself, pass booleans, such as column == {zero}."
            )
        else:
            notes.append(
                f"{where} one of the two levels ({zero} and {one}) looks like a code for a missing "
                "cell, but is being used as an answer. If it is one, replace it with NaN."
            )
    return tuple(notes)


def _doubt(zero: Any, one: Any) -> str | None:
    if is_negation(one, zero):
        # Against the alphabet, the order is that of a categorical, which the user chose.
        return "negation" if zero.casefold() < one.casefold() else None
    if isinstance(zero, int | float) and isinstance(one, int | float):
        smaller, larger = sorted([zero, one], key=abs)
        if abs(smaller) <= 2 and abs(larger) >= 77 and is_usual_code(larger):
            return "code"
    return None
