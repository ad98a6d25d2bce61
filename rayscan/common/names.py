"""Names as people type them: any letter case, with spaces, underscores or hyphens."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeGuard

from rayscan.common.errors import InputError


def fold(name: str) -> str:
    """The spelling under which two names count as the same."""
    return re.sub(r"[\s_\-‐‑–]+", "-", unicodedata.normalize("NFC", name).strip().casefold())


def is_name(text: object) -> TypeGuard[str]:
    """Whether `text` is one line, neither blank nor with control characters."""
    if not isinstance(text, str) or not text.strip():
        return False
    return not {"Cc", "Cs", "Zl", "Zp"} & set(map(unicodedata.category, text))


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, and lists them all."""
    by_fold = {fold(choice): choice for choice in known}
    near = difflib.get_close_matches(fold(str(name)), by_fold, n=1, cutoff=0.5)
    guess = f"Did you mean {by_fold[near[0]]!r}? " if near else ""
    return f"{guess}Choose from: {', '.join(by_fold.values())}."


def resolve(name: object, known: Iterable[str], kind: str) -> str:
    """The one of the `known` names that `name` means; `kind` says in a refusal what it is."""
    known = list(known)
    if isinstance(name, str):
        if name in known:
            return name
        for choice in known:
            if fold(choice) == fold(name):
                return choice
    raise InputError(f"Unknown {kind} {name!r}. {suggest(name, known)}")
