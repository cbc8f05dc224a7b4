"""Splits a formula into tokens. No later step looks inside a string or a name in backticks."""

import re
from typing import Literal, NamedTuple

from gmstats.support import limits
from gmstats.support.errors import InputError, quote

# A name may hold anything but spaces and ASCII signs, so that every script's marks are allowed.
_LETTER = r"[^\s\x00-\-/:-@\[-^`{-\x7f]"
_TOKEN = re.compile(
    rf"""
    (?P<quoted>`[^`]*`)
    |(?P<string>[rRbBfFuU]{{0,2}}(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'))
    |(?P<number>\.?[0-9]{_LETTER}*(?:(?<=[0-9.][eE])[+-][0-9]+)?)
    |(?P<name>{_LETTER}+)
    |(?P<sign>%in%|%/%|%%|\*\*|//|<<|>>|[<>=!]=|&&|\|\||\S)
    """,
    re.VERBOSE | re.DOTALL,
)
CLOSING = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    kind: Literal["quoted", "string", "number", "name", "sign"]
    text: str  # as it was written, with its quotes; a name includes its dots
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


def tokenise(text: str) -> list[Token]:
    return [
        Token(match.lastgroup, match[0], match.start())  # type: ignore[arg-type]
        for match in _TOKEN.finditer(text)
    ]


def unreadable(text: str, reason: str) -> InputError:
    return InputError(f"The formula {quote(text.strip())} cannot be read: {reason}")


def match_brackets(tokens: list[Token], text: str) -> dict[int, int]:
    """Return the position of the closing bracket for that of each opening one."""
    partners = {}
    opened: list[int] = []
    for position, token in enumerate(tokens):
        if token.kind != "sign":
            continue
        if token.text in CLOSING:
            opened.append(position)
            limits.require_at_most(
                len(opened),
                limits.FORMULA_NESTING,
                "nested brackets in a formula",
                "Compute complicated terms in the frame.",
            )
        elif token.text in CLOSING.values():
            if not opened or CLOSING[tokens[opened[-1]].text] != token.text:
                raise unreadable(text, f"its {token.text} closes nothing.")
            partners[opened.pop()] = position
        elif token.text in "`'\"":
            raise unreadable(text, f"its {token.text} is never closed.")
    if opened:
        raise unreadable(text, f"its {tokens[opened[-1]].text} is never closed.")
    return partners
