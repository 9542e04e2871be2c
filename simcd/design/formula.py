"""Parses a design formula without evaluating any of it."""

import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from formulaic import Formula, SimpleFormula

from simcd.errors import InputError

FUNCTIONS = ("C", "numeric", "log", "log2", "log10", "log1p", "sqrt")
SPLINE_DF = range(3, 13)
MOST_CHARACTERS = 2000
MOST_TERMS = 256
_COLUMN = r"\s*(?:`([^`]+)`|([\w.]+))\s*"
_CALL = re.compile(rf"({'|'.join(FUNCTIONS)})\({_COLUMN}\)")
_SPLINE = re.compile(rf"bs\({_COLUMN}(?:,\s*(?:df\s*=\s*)?(\d{{1,4}})\s*)?\)")


class Reference(NamedTuple):
    """A column as a formula mentions it."""

    column: str
    function: str | None = None
    df: int = 0  # of a spline

    @property
    def name(self) -> str:
        plain = self.function in (None, "C", "numeric", "bs")
        return self.column if plain else f"{self.function}({self.column})"


def parse(formula: str, columns: Iterable[str]) -> list[tuple[Reference, ...]]:
    """The formula's terms, less the intercept. Each is the product of its references."""
    if not isinstance(formula, str):
        raise InputError(f"The design is {formula!r}. Give a formula such as '~ condition'.")
    if len(formula) > MOST_CHARACTERS:
        raise InputError(f"The design has over {MOST_CHARACTERS:,} characters. Shorten it.")
    quoted = _quote_columns(formula, columns).strip().removeprefix("~") or "1"
    if _most_terms(quoted) > MOST_TERMS:
        raise InputError(
            f"The design expands to over {MOST_TERMS} terms. Use + in place of *, and write the "
            "interactions that you need with :."
        )
    try:
        with warnings.catch_warnings():  # Python's remarks on text that is refused below.
            warnings.simplefilter("ignore")
            parsed = Formula(quoted)
    except Exception as error:  # Its parser lets many kinds through on malformed text.
        cause = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
        raise InputError(
            f"Cannot read the design {formula!r}: {cause}. Write it like '~ condition + sex'; "
            "name replicates with sample= (--sample), not as (1 | donor)."
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"The design {formula!r} must be one right-hand side, like '~ condition + sex'. "
            "Name replicates with sample= (--sample)."
        )
    if "1" not in list(parsed):
        raise InputError(f"The model needs its intercept. Remove the 0 or -1 from {formula!r}.")
    return [tuple(_reference(f, formula) for f in term.factors) for term in parsed if term != "1"]


def _most_terms(formula: str) -> float:
    """An upper bound on the terms that a formula expands to, found without expanding it."""
    formula = re.sub(r"`[^`]*`|\w+\([^()]*\)", "x", formula)
    tokens = re.findall(r"(?:\*\*|\^)\s*\(*\s*\d*|%in%|[-+*:/()\[\]]|[\w.]+", formula)
    # For each open bracket: the finished sums, the product so far, and its operator.
    stack: list[list] = [[0.0, 0.0, "+"]]
    last = 1.0
    for token in tokens:
        if token in "([":
            stack.append([0.0, 0.0, "+"])
        elif token in ("+", "-", "*", ":", "/", "%in%"):
            stack[-1][2] = token
        elif token.startswith(("**", "^")):
            power = min(int(re.sub(r"\D", "", token)[:4] or 99), 99)
            stack[-1][1] *= min(max(last, 2), 1e3) ** (power - 1)
        else:
            last = sum(stack.pop()[:2]) if token in ")]" and len(stack) > 1 else 1.0
            done, product, operator = stack[-1]
            if operator in "+-":
                stack[-1][:2] = done + product, last
            else:
                stack[-1][1] = product * last + (operator in "*/") * (product + last)
    return sum(done + product for done, product, _ in stack)


def _quote_columns(formula: str, columns: Iterable[str]) -> str:
    """Put backticks round the column names that a formula would take apart."""
    odd = sorted((name for name in columns if not name.isidentifier()), key=len, reverse=True)
    choices = "|".join(re.escape(name) for name in odd if name and not name.isdigit())
    if not choices:
        return formula
    pattern = rf"`[^`]*`|(?<![\w.])({choices})(?![\w.])"
    return re.sub(pattern, lambda match: f"`{match[1]}`" if match[1] else match[0], formula)


def _reference(factor: object, formula: str) -> Reference:
    expression, method = factor.expr, factor.eval_method.value  # type: ignore[attr-defined]
    if method == "lookup":
        return Reference(expression)
    if call := _CALL.fullmatch(expression):
        return Reference(call[2] or call[3], call[1])
    if spline := _SPLINE.fullmatch(expression):
        if (df := int(spline[3] or SPLINE_DF[0])) not in SPLINE_DF:
            raise InputError(f"{expression} needs a df from {SPLINE_DF[0]} to {SPLINE_DF[-1]}.")
        return Reference(spline[1] or spline[2], "bs", df)
    raise InputError(
        f"{expression!r} is not allowed in the design {formula!r}. A formula may hold column "
        f"names, + : *, bs(column, df=3) and {', '.join(FUNCTIONS)} of one column. "
        "Compute anything else as a new column."
    )
