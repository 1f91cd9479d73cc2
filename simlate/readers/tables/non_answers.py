"""Recognise the words and the numbers with which surveys record that there is no answer."""

import re
from collections.abc import Collection, Mapping

from simlate.readers.tables.values import as_number, is_number

_PHRASES = (
    r"(do|does|did)\s?(n.?t|not) (know|remember|recall|apply|answer|respond|(want|wish) to)",
    r"refus(e|ed|es|al)?|declined? to|prefer(s|red)? not|(would )?rather not",
    r"no (answer|response|reply|data|information)|non.?respon\w+|unanswered|unknown|missing",
    r"not (applicable|answered|asked|stated|known|reported|recorded|ascertained|in universe)",
    r"not (available|interviewed|specified)|inap(plicable)?|(\w+ )?skip(ped)?$|invalid",
    r"ne sai[st] pas|sans réponse|non.réponse|no sabe|no (responde|contesta|aplica)|não sabe",
    r"não respondeu|recusa|wei(ß|ss) nicht|keine angabe|verweigert|trifft nicht zu|weet niet",
)
# Labels often start with their own code, as in "-9. Refused".
_PREFIX = r"[\W\d_]*"
_PHRASE = re.compile(rf"{_PREFIX}({'|'.join(_PHRASES)})\b", re.IGNORECASE)
_ABBREVIATION = re.compile(rf"(?i){_PREFIX}((d/?k|n[/.]?a|n/?r|ns|nc|nsp|rf|ref|niu)\b\W*)+")
# These may also be points on a scale.
_DOUBT = re.compile(
    rf"(?i){_PREFIX}(not sure|unsure|no opinion|declined|can.?(no)?t (say|choose|remember))"
)
_CODE = re.compile(r"-?(9+[5-9]|8+|7+|9|66+|9{2,}\.9+|9{3,}[0-4])")


def says_no_answer(text: str) -> bool:
    """Tell whether text starts with a phrase such as "Don't know" or "Refused"."""
    return bool(_PHRASE.match(text))


def is_usual_code(value: float) -> bool:
    """Tell whether a number is one that surveys use for no answer, such as 9, 98 or -999."""
    # Six digits undo the rounding of 99.9 in a file of single precision.
    return bool(_CODE.fullmatch(f"{value:.0f}" if value % 1 == 0 else f"{value:.6g}"))


def non_answer_codes(present: Collection[str], value_labels: Mapping[str, str]) -> list[str]:
    """Find, among a column's distinct cells, the codes whose labels show them to be no quantity."""
    values = {text: as_number(text) for text in present if is_number(text)}
    labels = {code: value_labels[code] for code in values if code in value_labels}
    found = {
        x for x, text in labels.items() if says_no_answer(text) or _ABBREVIATION.fullmatch(text)
    }
    # A label in any language marks a code that stands apart, unless it is a bound such as "99+".
    doubtful = {
        code
        for code, text in labels.items()
        if _DOUBT.match(text)
        or (is_usual_code(values[code]) and not re.search(r"\d", text.replace(code + " ", "", 1)))
    }
    if scale := [value for code, value in values.items() if code not in found | doubtful]:
        low, high = min(scale), max(scale)
        for code in sorted(doubtful - found, key=lambda code: abs(values[code])):
            value = values[code]
            gap = max(low - value, value - high)
            least = 1 if _DOUBT.match(labels[code]) else max(2, high - low)
            if gap > least or (value < 0 <= low and gap > 2):
                found.add(code)
            else:
                low, high = min(low, value), max(high, value)
    # Take-up may be 0 for "Refused" and 1 for "Accepted", and both are then answers.
    if {"0", "1"} <= values.keys() <= found | {"0", "1"}:
        found -= {"0", "1"}
    return sorted(found, key=values.__getitem__)
