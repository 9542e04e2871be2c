"""Parses a design formula without evaluating any of it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from simcd.errors import InputError

FUNCTIONS = ("C", "numeric", "log", "log2", "log10", "log1p", "sqrt")
_CALL = re.compile(rf"({'|'.join(FUNCTIONS)})\(\s*(?:`([^`]+)`|([\w.]+))\s*\)")


class Reference(NamedTuple):
    """A column as a formula mentions it."""

    column: str
    function: str | None = None

    @property
    def name(self) -> str:
        plain = self.function in (None, "C", "numeric")
        return self.column if plain else f"{self.function}({self.column})"


def parse(formula: str, columns: Iterable[str]) -> list[tuple[Reference, ...]]:
    """The formula's terms, less the intercept. Each is the product of its references."""
    if not isinstance(formula, str):
        raise InputError(f"The design is {formula!r}. Give a formula such as '~ condition'.")
    try:
        parsed = Formula(_quote_columns(formula, columns).strip().removeprefix("~") or "1")
    except (FormulaicError, SyntaxError, ValueError, KeyError, AttributeError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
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
    raise InputError(
        f"{expression!r} is not allowed in the design {formula!r}. A formula may hold column "
        f"names, + : * and the functions {', '.join(FUNCTIONS)} of one column. "
        "Compute anything else as a new column."
    )
