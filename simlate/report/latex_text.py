"""Any text as LaTeX that pdfLaTeX can set with no packages, and how wide it then is."""

# ruff: noqa: RUF001

import re
import unicodedata

_SYMBOLS = (
    "≥ geq ≤ leq ≠ neq ≈ approx ± pm × times ÷ div · cdot ∞ infty → to ← leftarrow √ surd ∑ sum "
    "∆ Delta α alpha β beta γ gamma δ delta ε varepsilon ζ zeta η eta θ theta ι iota κ kappa "
    "λ lambda μ mu µ mu ν nu ξ xi π pi ρ rho σ sigma ς varsigma τ tau υ upsilon φ varphi χ chi "
    "ψ psi ω omega Γ Gamma Δ Delta Θ Theta Λ Lambda Ξ Xi Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi "
    "Ω Omega"
)
_WRITTEN = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{x: f"$\\{name}$" for x, name in re.findall(r"(\S) (\w+)", _SYMBOLS)},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    # LaTeX's default fonts have these.
    **{character: character for character in "ßæÆøØœŒłŁı–—‘’“”…§¶†‡£€¥°²³¹½¼¾¡¿©®‰"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "đ": r"d\llap{\raisebox{.75ex}{-}}",
    "Đ": r"\mbox{\rlap{\raisebox{.3ex}{-}}D}",
}
# Combining marks, each with the command that sets it.
_ABOVE = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c",
        "`'^~=u.\"rHv",
        strict=True,
    )
)
_BELOW = dict(zip("\u0323\u0326\u0327\u0328\u0331", "dcccb", strict=True))
_HOOK, _HORN = "\u0309", "\u031b"
FALLBACK = [
    "% pdfLaTeX shows some characters by their code points; XeLaTeX and LuaLaTeX show them.",
    r"\providecommand{\unicodeor}[2]{\ifdefined\Umathcode #1\else #2\fi}",
]


def printed_width(text: str) -> float:
    """Estimate the width of some text, in points."""
    shown = text if text.isascii() else "".join(x if _character(x) else "X" * 7 for x in text)
    return sum(
        7
        if x in "mwMW%@=<>+" or not x.isascii()
        else 6.4
        if x.isupper()
        else 3
        if x in " .,il()[]"
        else 4.3
        for x in shown
    )


def escaped(text: str) -> str:
    """Escape text. A character that pdfLaTeX cannot set is given with its code point."""
    return "".join(
        _character(x)
        or rf"\unicodeor{{{x if x.isprintable() else ''}}}{{{{[}}U+{ord(x):04X}]\allowbreak}}"
        for x in unicodedata.normalize("NFC", " ".join(text.split()))
    )


def _character(character: str) -> str | None:
    """Write a character with the commands and the fonts that every LaTeX has, if that can be."""
    if character in _WRITTEN or (character.isascii() and character.isprintable()):
        return _WRITTEN.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isalpha() and letter in _WRITTEN and marks == ["\u0301"]:
        # Greek letters are set as mathematics, which has no stress marks.
        return _WRITTEN[letter]
    if not (marks and letter.isascii() and {*marks} <= {*_ABOVE, *_BELOW, _HOOK, _HORN}):
        return None
    above, below = ([known[x] for x in marks if x in known] for known in (_ABOVE, _BELOW))
    shown = r"\i" if letter == "i" and (above or _HOOK in marks) else letter
    for accent in (*above[:1], *below):
        shown = f"\\{accent}{{{shown}}}"
    # Vietnamese has a second mark above, and a horn, for which these fonts have no commands.
    for mark in [f"\\{x}{{}}" for x in above[1:]] + [r"\hspace{.12em}'"] * (_HOOK in marks):
        height = 0.5 * bool(above) + 0.6 * letter.isupper() + 0.2
        shown = rf"\rlap{{\raisebox{{{height:.1f}ex}}{{{mark}}}}}{shown}"
    shown += r"\kern-.12em'\kern-.1em" if _HORN in marks else ""
    return rf"\mbox{{{shown}}}" if len(marks) > 1 or {_HOOK, _HORN} & {*marks} else shown
