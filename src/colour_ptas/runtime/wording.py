"""Phrases that messages and pictures share."""


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, which must have a regular plural.

    >>> counted(1, "defect"), counted(1024, "DP run")
    ('1 defect', '1,024 DP runs')
    """
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def printable(text: str) -> str:
    """Spell out line breaks and control codes in a user's text."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def excerpt(text: str) -> str:
    """Quote the start of a user's text."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
