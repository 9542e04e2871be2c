"""What the words in people's tables mean."""

import re

import pandas as pd

LABEL_WORDS = re.compile(
    r"(donor|patient|subject|individual|participant|sample|batch|replicate|rep|mouse|animal|plate"
    r"|lane|run|pool|library|cluster|group|condition|genotype|label|type|sex|id|leiden|louvain"
    r"|ident|celltype|clone|treatment|arm|cohort|site|chip|well|guide|class|code|strain|line)"
    r"(e?s)?\d*"
)
QUANTITY_WORDS = re.compile(r"(age|time|dose|day|week|month|year|hour|depth|length|count|n)s?")
INDIVIDUAL = re.compile(
    r"(donor|patient|subject|individual|ind|participant|mouse|animal|person|embryo|rat|pig|fish)"
    r"( ?(id|name|no|number))?"
)
_MISSING = r"nan|NaN|NAN|NA|N/A|n/a|<NA>|(?i:missing)|#(N/A|[A-Z/0]+[!?])"
_UNSORTED = r"(?i:doublets?|multiplets?|unassigned|not.assigned|ambiguous)"
# A condition may well be "negative", "none" or "null". A donor may not.
_NO_SAMPLE = r"(?i:negative|none|null|unknown|undetermined|unlabell?ed)"
# These could be a donor's initials or name, so they count only beside another such word.
_PERHAPS_NO_SAMPLE = r"DBL|AMB|(?i:blank)"


def spaced(name: object) -> str:
    """The words of a name, in lower case."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return " ".join(re.findall(r"[a-z0-9]+", parted.lower()))


def placeholders(values: pd.Series, of_samples: bool = False) -> list[str]:
    """Those of the values that programs write where they have none to give."""
    pattern = "|".join([_MISSING, _UNSORTED, *[_NO_SAMPLE] * of_samples])
    words = [value for value in values.unique() if isinstance(value, str)]
    found = [word for word in words if re.fullmatch(pattern, word.strip())]
    doubtful = [word for word in words if of_samples and re.fullmatch(_PERHAPS_NO_SAMPLE, word)]
    return found + doubtful if len(found + doubtful) > 1 else found
