"""Write api.md, beside this file, from the docstrings of the public names."""

import inspect
import pathlib
import re
import textwrap
from collections.abc import Callable, Iterator

import colour_ptas

INTRODUCTION = """\
# API

These are all the public names of `colour_ptas`. [The page on Python](usage.md#in-python) shows them at work,
and [the glossary](how-it-works.md#glossary) explains terms such as "the DP".
`python docs/make_api.py` makes this page from the docstrings, and a test fails if it is out of date.

`colour_ptas.__version__` is the package's version, as text. The examples assume:

```python
>>> import numpy as np
>>> from colour_ptas import *

```"""


def signature(name: str, function: Callable[..., object]) -> str:
    """Annotations are left out, since they print differently in each release of Python and NumPy."""
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return (
        "```python\n"
        + textwrap.fill(f"{name}{inspect.Signature(parameters)}", 100, subsequent_indent="    ")
        + "\n```"
    )


def paragraphs(documented: object) -> Iterator[str]:
    """Turn a docstring's examples into code blocks, and its sections into lists."""
    for paragraph in filter(None, inspect.cleandoc(documented.__doc__ or "").split("\n\n")):
        heading, _, body = paragraph.replace("``", "`").partition("\n")
        if paragraph.startswith(">>>"):
            yield f"```python\n{paragraph}\n\n```"
        elif heading in ("Args:", "Attributes:", "Raises:", "Returns:"):
            yield f"**{heading}**"
            yield re.sub(r"^(\w+):", r"- `\1`:", textwrap.dedent(body), flags=re.MULTILINE)
        else:
            yield paragraph.replace("``", "`")


def section(name: str) -> Iterator[str]:
    public = getattr(colour_ptas, name)
    yield f"## `{name}`"
    # Users never call the other constructors.
    if inspect.isfunction(public) or public is colour_ptas.PtasDecoder:
        yield signature(name, public)
    yield from paragraphs(public)
    if inspect.isclass(public):
        # The class's own docstring describes its fields. A default value has only that of its type.
        fields = inspect.get_annotations(public)
        for member_name in vars(public):
            if not member_name.startswith("_") and member_name not in fields:
                member = getattr(public, member_name)
                yield f"### `{name}.{member_name}`"
                if callable(member):
                    yield signature(member_name, member)
                yield from paragraphs(member)


def page() -> str:
    return (
        "\n\n".join([INTRODUCTION, *(part for name in colour_ptas.__all__ for part in section(name))]) + "\n"
    )


if __name__ == "__main__":
    pathlib.Path(__file__).with_name("api.md").write_text(page(), "utf-8")
