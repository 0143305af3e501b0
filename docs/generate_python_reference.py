"""Print docs/python.md from the docstrings. `make python-reference` writes it."""

import inspect
import re
import sys
from collections.abc import Iterator
from typing import Any

import pols

MODULES = (pols, pols.theory, pols.sklearn)

INTRODUCTION = """\
# Python reference

These names are the public interface, which [stays stable](architecture.md#what-stays-stable).
All other modules are private. The examples assume `import numpy as np`, `import pols`, and that the
name itself is imported. `make python-reference` generates this page from the docstrings.
"""

SECTION_TITLE = re.compile(r"^(\w+)\n-+\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*)((?:\n +.*)*)", re.MULTILINE)  # a line, and the indented ones under it


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each module's functions, and then its classes with their own methods."""
    for module in MODULES:
        objects = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        for name, public in sorted(objects.items(), key=lambda item: inspect.isclass(item[1])):
            yield name, public
            if inspect.isclass(public):
                for attribute, member in vars(public).items():
                    if is_own_method(attribute, member):
                        yield f"{name}.{attribute}", member


def is_own_method(name: str, member: object) -> bool:
    """scikit-learn adds some of its own to an estimator."""
    return inspect.isfunction(member) and name[0] != "_" and member.__module__.startswith("pols.")


def signature_of(public: Any) -> str:
    """The parameters with their defaults. The docstring gives their types in words."""
    parameters = inspect.signature(public).parameters.values()
    bare = [item.replace(annotation=item.empty) for item in parameters if item.name != "self"]
    return str(inspect.Signature(bare))


def entries(section: str, has_names: bool) -> Iterator[str]:
    for head, description in ENTRY.findall(section):
        name, _, kind = head.partition(" : ")
        title = f"`{name}`" if has_names else name
        if kind:
            title += f" {kind}" if kind.startswith("(") else f" ({kind})"
        lines = [line.strip() for line in description.splitlines() if line.strip()]
        yield f"- {title}: " + "\n  ".join(lines) if lines else f"- {title}"


def paragraphs_about(name: str, public: Any) -> Iterator[str]:
    summary, *rest = SECTION_TITLE.split(inspect.cleandoc(public.__doc__))
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    yield f"## `{name}`"
    if inspect.isfunction(public) or "Parameters" in sections:
        yield f"`{public.__name__}{signature_of(public)}`"
    yield summary.strip()
    for title, section in sections.items():
        if title == "Examples":
            yield f"```pycon\n{section.strip()}\n```"
        else:
            yield f"**{title}**"
            yield "\n".join(entries(section, has_names=title in ("Parameters", "Attributes")))


def page() -> str:
    paragraphs = [text for item in public_objects() for text in paragraphs_about(*item)]
    return "\n\n".join([INTRODUCTION.strip(), *paragraphs]) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
