"""How likely faults are before any reading is seen. Every figure here is an estimate."""

import math
from collections import Counter
from collections.abc import Collection, Sequence

from pcs_sim.analysis.judge.signatures import SIGNATURES
from pcs_sim.values import Kind

# The prior odds against a common fault on one string are e⁵, about 150 to 1. A Bayes factor of that
# size is "very strong" evidence (Kass and Raftery, J. Am. Stat. Assoc. 90, 773, 1995).
LOG_ODDS_AGAINST = 5.0
# For a fault that is to be expected, 20 to 1: their "strong".
EXPECTED_LOG_ODDS_AGAINST = 3.0
# Once one string has a fault, the odds against it on the next are about this to 1.
ODDS_AGAINST_ANOTHER, ODDS_AGAINST_SPREADING = 12.0, 3.0
# Dusk hardly shows these, and what it takes for them is mostly something else. By day shade and
# cracks are what usually sinks a knee, and an even loss is as common as any fault.
MET_BY_DAY = {Kind.MISMATCH: EXPECTED_LOG_ODDS_AGAINST, Kind.FAST_AGEING: LOG_ODDS_AGAINST}
# These pairs imitate one fault. Modules with PID differ among themselves, and the worst looks like
# a leaking diode. A short takes voltage away and worn contacts give it back at amps, like a leak.
LOOK_ALIKE_PAIRS = ({Kind.PID, Kind.BYPASS_LEAK}, {Kind.BYPASS_SHORT, Kind.CELL_CONTACTS})
LOOK_ALIKE_LOG_RARITY = 8.0


def pair_log_rarity(first: Kind, second: Kind) -> float:
    return LOOK_ALIKE_LOG_RARITY if {first, second} in LOOK_ALIKE_PAIRS else 0.0


def log_odds_against(
    kind: Kind, neighbours: Sequence[Collection[Kind]], known: Collection[Kind], is_lit: bool
) -> float:
    """What a fault's log Bayes factor must pass before it is accepted on one string."""
    if kind is Kind.OPEN_CLUSTER and kind in known:
        return 0.0  # A broken joint does not heal, and is now probed too gently to tell anew.
    signature = SIGNATURES[kind]
    if is_lit and kind in MET_BY_DAY:
        return MET_BY_DAY[kind]
    if signature.spreads and neighbours and all(kind in kinds for kinds in neighbours):
        return EXPECTED_LOG_ODDS_AGAINST
    return LOG_ODDS_AGAINST + signature.log_rarity


def log_prior_odds(faults: Sequence[Collection[Kind]]) -> float:
    """Of an array with these faults on its strings, against a sound one.

    Each kind strikes a share of a site's strings that has a Beta(α, β) distribution, since one
    batch, one installer or one storm serves them all. For m strings of n, that gives the odds
    B(α + m, β + n − m) / B(α, β + n). α makes the first string's odds those above.
    """
    strings, total = len(faults), 0.0
    for kind, count in Counter(kind for kinds in faults for kind in kinds).items():
        signature = SIGNATURES[kind]
        beta = ODDS_AGAINST_SPREADING if signature.spreads else ODDS_AGAINST_ANOTHER
        alpha = (beta + strings - 1) * math.exp(-LOG_ODDS_AGAINST - signature.log_rarity)
        total += sum(math.log((alpha + k) / (beta + strings - 1 - k)) for k in range(count))
    return total
