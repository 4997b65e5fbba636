"""The warning for labels that look like times, where `as_times` could not read them."""

import re

import numpy as np

from jaxcp._base.labels import as_text
from jaxcp._base.types import Index
from jaxcp._base.warnings import warn

_YEAR = r"(1[6-9]|2[01])\d\d"
_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|"
    "nov(ember)?|dec(ember)?"
)
_LIKE_A_TIME = re.compile(
    rf"""
    (?<!\d){_YEAR} | {_YEAR}(?!\d) | FY\W?\d\d          # 2015_05, 052015, FY15
    | (?<![a-z])({_MONTHS})(?![a-z])                    # May-15
    | (?<![a-z\d])\d\d?[/:]\d                           # 5/15, 12:30
    | ^(\d\d?[-_ ]|\d\d\.)+\d\d\.?$                     # 5-15, 01.05.
    | \d\W?[QHW]\d | ^([QH][1-4]|W\d\d?)\W+\d\d         # 15Q2, Q2-15
    | ^\d\d(0[1-9]|1[0-2])\d\d$                         # 150501
    | ^1\d{{9}}(\d{{3}})*$                              # Seconds since 1970, or finer
    """,
    re.IGNORECASE | re.VERBOSE,
)
# A long hash holds a year by chance.
_HASH = re.compile(r"(?i)(?=.*[a-f])[\da-f-]{7,}")
_SAMPLED = 51


def _looks_like_a_time(text: str) -> bool:
    return bool(_LIKE_A_TIME.search(text)) and not _HASH.fullmatch(text)


def _examples(labels: Index) -> str:
    """If most look like times, one that does, and any that stands out among them."""
    rows = np.linspace(0, len(labels) - 1, min(len(labels), _SAMPLED)).astype(int)
    texts = [as_text(label).strip() for label in labels[rows]]
    alike = [text for text in texts if _looks_like_a_time(text)]
    if 2 * len(alike) <= len(texts):
        return ""
    odd = [text for text in texts if text not in alike]
    return repr(alike[0]) + (f" (beside {odd[0]!r})" if odd else "")


def warn_if_like_times(subject: str, index: Index) -> None:
    if index.dtype.kind == "f" and len(index):
        warn(
            f"{subject} holds floats that are not in order, so its rows are taken as they come, "
            "evenly spaced. If they are times, sort by them, or parse them with pd.to_datetime; "
            "if not, drop them."
        )
    elif index.dtype.kind not in "iub":
        levels = getattr(index, "levels", [index])
        if examples := next(filter(None, map(_examples, levels)), None):
            warn(
                f"{subject} holds labels such as {examples}, which look like times but are not "
                "understood, so its rows are taken as they come, evenly spaced. Parse them with "
                "pd.to_datetime and its format argument, and sort by them; if they are no times, "
                "drop them."
            )
