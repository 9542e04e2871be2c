"""Each sample's sex, from XIST and the Y genes."""

import re

import numpy as np
import pandas as pd

from simcd.design.covariates import Covariate
from simcd.errors import listing
from simcd.io.dataset import as_labels
from simcd.io.words import spaced

XIST = "XIST"
# The Y's genes that every tissue expresses, in human and mouse (Bellott et al. 2014).
Y_GENES = ("RPS4Y1", "DDX3Y", "EIF1AY", "KDM5D", "UTY", "USP9Y", "ZFY", "EIF2S3Y", "NLGN4Y", "PRKY")
_OTHER_Y = re.compile(r"TSIX|TTTY\d+\w*|TXLNGY|TMSB4Y|RPS4Y2|PCDH11Y|LINC00278|TBL1Y|GM29650")
FEMALE, MALE, UNCLEAR = "female", "male", "unclear"
LEAST_COUNTS = 5
LEAK = 0.1  # of the highest level among the samples. Stray RNA and doublets stay below it.
_WORDS = {FEMALE: r"f|females?|wom[ae]n|xx|girl", MALE: r"m|males?|m[ae]n|xy|boy"}


def is_of_one_sex(symbols: pd.Series) -> np.ndarray:
    upper = symbols.astype(str).str.upper()
    return (upper.isin([XIST, *Y_GENES]) | upper.str.fullmatch(_OTHER_Y)).to_numpy()


def inferred(xist: np.ndarray, y_genes: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """From each sample's counts. One with both, as a pool or a mixed sample has, is unclear."""

    def is_on(counts: np.ndarray, other: np.ndarray) -> np.ndarray:
        levels = counts / depth
        is_high = levels >= LEAK * levels.max()
        # Where every sample is of one sex, the other's highest level is itself stray.
        return (counts >= LEAST_COUNTS) & is_high & (levels.max() > LEAK**2 * (other / depth).max())

    has_xist, has_y = is_on(xist, y_genes), is_on(y_genes, xist)
    return np.select([has_xist & ~has_y, has_y & ~has_xist], [FEMALE, MALE], UNCLEAR)


def stated(cells: pd.DataFrame) -> pd.Series | None:
    """By cell, from a column of sexes, if there is one."""
    for name in cells:
        if spaced(name).split()[-1:] in (["sex"], ["gender"]):
            words = as_labels(cells[name].astype("category").cat.categories.to_series())
            sexes = {
                word: sex
                for word in words
                for sex, pattern in _WORDS.items()
                if re.fullmatch(pattern, word.strip().lower())
            }
            return as_labels(cells[name]).map(sexes).rename(name)
    return None


def notices(samples: pd.DataFrame, sides: pd.Series | None, tested: Covariate | None) -> list[str]:
    """``samples`` has ``sex`` and ``stated_sex``. ``sides`` are theirs, if sex is not adjusted."""
    notes = []
    known = samples[samples["sex"] != UNCLEAR]
    wrong = known[known["stated_sex"].notna() & (known["stated_sex"] != known["sex"])]
    for sex, own in wrong.groupby("sex"):
        notes.append(
            f"By XIST and the Y genes, {listing(own.index)} {'are' if len(own) > 1 else 'is'} "
            f"{sex}, but the sheet says otherwise. Samples may have been swapped: check them."
        )
    if sides is not None and tested is not None and len(known) > 3:
        female = (known["sex"] == FEMALE).groupby(sides[known.index]).agg(["mean", "size"])
        if len(female) > 1 and np.ptp(female["mean"]) > 1 / 2 and female["size"].min() > 1:
            most, least = female["mean"].idxmax(), female["mean"].idxmin()
            notes.append(
                f"Sex goes with {tested.name!r}: by XIST and the Y genes, "
                f"{female['mean'].max():.0%} of the {most!r} samples are female, and "
                f"{female['mean'].min():.0%} of the {least!r} ones. A change may be one of sex."
            )
    return notes
