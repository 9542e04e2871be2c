"""The error and the warnings that users meet."""

import difflib
import shlex
import subprocess
import sys
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that SimCD cannot use. The message names the cause and the remedy."""


class SimcdWarning(UserWarning):
    """Something about the input or the result that the user should know."""


class ConvergenceWarning(SimcdWarning):
    """The fit had not settled when it stopped."""


class Notice(str):
    """A sentence for the reader of the results, who should be wary because of it."""

    is_warning = True


class Remark(Notice):
    """One that only says what was done."""

    is_warning = False


class Confounding(Notice):
    """One that undermines every result, and so opens the summary."""


def as_notice(note: str, text: str | None = None) -> Notice:
    """Of the same kind, perhaps in other words. Plain text is a warning."""
    return (type(note) if isinstance(note, Notice) else Notice)(text or note)


def warn_of(notices: Iterable[str], *, says_remarks: bool, stacklevel: int = 3) -> None:
    for notice in notices:
        if not isinstance(notice, Remark):
            warnings.warn(notice, SimcdWarning, stacklevel=stacklevel)
        elif says_remarks:
            print(notice, file=sys.stderr)


def counted(n: int, thing: str) -> str:
    return f"{n:,} {thing}{'' if n == 1 else 's'}"


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quote the first names, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest if quoted else "none"


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a misspelt name: what exists, and the likeliest match."""
    names = [str(item) for item in known]
    by_lower = {item.lower(): item for item in names}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[close[0]]!r}?" if close else ""
    return InputError(
        f"There is no {kind} {str(name)!r}{where}.{hint} Known: {listing(names, 40)}."
    )


def as_argument(text: object) -> str:
    """Quoted for this system's shell. Windows' would keep the quotes of the others'."""
    if sys.platform == "win32":
        return subprocess.list2cmdline([str(text)])
    return shlex.quote(str(text))
