"""The cause of a TOML syntax error, for those that the parser's own words would hide."""

import re
import unicodedata

PLACE = re.compile(r"\(at line (\d+), column (\d+)\)$")
TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
NUMBER = r"[-+]?\d[\d_.]*(?:e[-+]?\d+)?"
# Each is tried on a line with its texts and comment taken out.
SLIPS = (
    (r"=\s*[-+]?\d+(?:,\d+)+\s*$", "write a number with a decimal point and no commas"),
    (r"=\s*(?:[-+]?\.\d+|[-+]?\d+\.)\s*$", "a decimal point needs a digit on each side"),
    (rf"=\s*{NUMBER}\s*[^\W\d_]+\d?\s*$", "write the number alone; the key names its unit"),
    (r"=\s*(?i:true|false|yes|no|on|off)\s*$", "write true or false, in lower case"),
    (r"=\s*\d\d?:\d\d\s*$", "write a time with its seconds, as 14:00:00"),
    (r"=\s*\d+([-/.])\d+\1\d+\s*$", "write a date as 2026-04-01"),
    (r"=\s*[A-Za-z/][^=]*$", "text needs quotes"),
    (r"^\s*```", "delete the ``` lines that came with the copied text"),
    (r"^\s*\w+\s*:", "write = between a key and its value"),
)


def explain_syntax(text: str, message: str) -> str:
    """message is tomllib's."""
    place = PLACE.search(message)
    if place is None:
        return message
    number, column = map(int, place.groups())
    line = text.split("\n")[number - 1].rstrip("\r")
    bare = TEXT_OR_COMMENT.sub(lambda found: " " * len(found[0]), line)
    cause = _look_alike(bare, column - 1)
    if "\\" in line and re.match("Unescaped|Invalid hex", message):
        cause = "a backslash needs single quotes around its text, as in 'C:\\rig'"
    cause = cause or next((advice for slip, advice in SLIPS if re.search(slip, bare)), None)
    return f"line {number}: {cause}" if cause else message


def _look_alike(bare: str, at: int) -> str | None:
    """Pages and word processors swap in characters that an editor shows as the plain ones."""
    suspects = [(k, c) for k, c in enumerate(bare) if not (c.isascii() or c.isalpha())]
    # A quote is the cause even of trouble before it, and a space only of trouble where it is.
    for index, character in suspects:
        name = unicodedata.name(character, "character").lower()
        if "quotation" in name:
            remedy = 'type a plain " instead'
        elif index > at + 1:
            continue
        elif character.isspace():
            remedy = "type a plain space instead"
        else:
            remedy = "delete it" if unicodedata.category(character) == "Cf" else "retype it"
        article = "an" if name[0] in "aeiou" else "a"
        return f"column {index + 1} holds {article} {name} (U+{ord(character):04X}); {remedy}"
    return None
