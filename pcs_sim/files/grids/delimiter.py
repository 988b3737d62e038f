"""Which mark separates a text file's columns: the one that makes its table consistent."""

import re
from itertools import islice

from pcs_sim.files.cells.headings import classify
from pcs_sim.files.cells.numbers import is_number
from pcs_sim.files.grids.text import Text, split

DELIMITERS = ("\t", ";", "|", " ", ",")  # A comma comes last: it may be a decimal mark.
SAMPLED_LINES = (16, 1000)  # The second try is for a short table in a long file.
HEAD_LINES = 300
LONGEST_SAMPLE = 2000
_FACT = re.compile(r'"?#.*:')  # "# cells: 60".
_ONE_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")  # "-1,5e3", but not "1,5,3".


def choose_delimiter(text: Text) -> str:
    for count in SAMPLED_LINES:
        spread = range(len(text) - 1, -1, -max(1, len(text) // count) | 1)
        sample = [text.line(k)[:LONGEST_SAMPLE] for k in spread]
        bodies = {
            d: [row for line in sample if d in line and _is_body(row := split(line, d))]
            for d in DELIMITERS
        }
        best = max(map(len, bodies.values()))
        if best >= 4:
            break
    candidates = [d for d, body in bodies.items() if body and 2 * len(body) >= best]
    if len(candidates) < 2:
        return candidates[0] if candidates else ","
    lines = (text.line(k)[:LONGEST_SAMPLE] for k in range(len(text)))
    head = list(islice((line for line in lines if not _FACT.match(line)), HEAD_LINES))
    # Names may hold spaces and numbers, so a space or a comma must also explain the digits.
    return max(
        candidates,
        key=lambda d: (_fits_heading(head, bodies[d], d), d not in " ," or _tidy_share(bodies[d])),
    )


def _is_body(row: list[str]) -> bool:
    numbers = islice(filter(is_number, row), 2)
    return len(list(numbers)) == 2 and "," not in row and not row[0].startswith("#")


def _fits_heading(head: list[str], body: list[list[str]], delimiter: str) -> bool:
    """Some line names a voltage and a current, and numbers stand under both in rows no wider."""
    for line in head:
        names = split(line, delimiter)
        if len(names) < 2 or _is_body(names):
            continue
        roles = [classify(name).role for name in names]
        if "voltage" in roles and "current" in roles:
            wanted = (roles.index("voltage"), roles.index("current"))
            fitting = [
                row
                for row in body
                if not any(row[len(names) :])
                and all(k < len(row) and is_number(row[k]) for k in wanted)
            ]
            if 2 * len(fitting) > len(body):
                return True
    return False


def _tidy_share(body: list[list[str]]) -> float:
    """The share of the digits that stand in plain numbers, kept just under 1."""
    digits = [(sum(map(str.isdigit, cell)), cell.strip()) for row in body for cell in row]
    tidy = sum(count for count, cell in digits if _ONE_NUMBER.fullmatch(cell))
    return 0.99 * tidy / sum(count for count, _ in digits)
