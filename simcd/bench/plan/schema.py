"""Checks a config against its schema, and says each mistake in one line."""

from collections.abc import Iterator
from typing import Any

from jsonschema import Draft202012Validator, ValidationError

from simcd.errors import InputError, listing, unknown

MOST_MISTAKES = 5
_KINDS = {
    "string": "text",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "array": "a list, such as [a, b]",
    "object": "a block of keys",
    "null": "null",
}
_BOUNDS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}


def check(config: dict[str, Any], schema: dict[str, Any]) -> None:
    errors = Draft202012Validator(schema).iter_errors(_with_text_keys(config, []))
    lines = [
        f"At {'.'.join(map(str, error.absolute_path)) or 'the top level'}: {line}"
        for error in errors
        for line in _explained(error)
    ]
    if lines:
        shown = list(dict.fromkeys(lines))[:MOST_MISTAKES]
        raise InputError("\n".join([*shown, "config/README.md describes each key."]))


def _with_text_keys(value: Any, path: list[str]) -> Any:
    """YAML reads a name such as 2024 or `no` as something else, which no folder is named after."""
    if not isinstance(value, dict) or path[-1:] in (["subset"], ["settings"], ["paper_counts"]):
        return value
    for key in value:
        if not isinstance(key, str):
            raise InputError(f"At {'.'.join(path)}: The name {key} is not text. Put it in quotes.")
        _with_text_keys(value[key], [*path, key])
    return value


def _explained(error: ValidationError) -> Iterator[str]:
    given: Any = error.instance
    wanted: Any = error.validator_value
    schema: Any = error.schema
    shown = _KINDS["object"] if isinstance(given, dict) else repr(given)[:80]
    match error.validator:
        case "additionalProperties":
            for key in sorted(given.keys() - schema["properties"].keys()):
                yield str(unknown("key", key, schema["properties"]))
        case "required":
            yield f"Add {listing(key for key in wanted if key not in given)}."
        case "dependentRequired":
            for key in wanted.keys() & given.keys():
                yield f"With {key!r}, also give {listing(wanted[key])}."
        case "anyOf":
            yield f"Give {' or '.join(listing(option['required']) for option in wanted)}."
        case "enum":
            yield str(unknown("choice", given, wanted))
        case "type":
            kinds = [wanted] if isinstance(wanted, str) else wanted
            yield f"It is {shown}. Give {' or '.join(_KINDS[kind] for kind in kinds)}."
        case "pattern":
            yield f"{shown} will not do. Give {schema['description']}."
        case "minItems" | "minLength" | "minProperties":
            yield "It is empty. Fill it in, or leave the key out."
        case "maxProperties":
            yield f"Keep only {wanted} of {listing(given)}."
        case bound:
            yield f"It is {shown}. Give a number that is {_BOUNDS[str(bound)]} {wanted}."
