"""Phrases that messages and pictures share."""


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, which must have a regular plural.

    >>> counted(1, "defect"), counted(1024, "DP run")
    ('1 defect', '1,024 DP runs')
    """
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
