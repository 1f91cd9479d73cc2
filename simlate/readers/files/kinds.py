"""Detect a file's format from its first bytes, or else from its extension."""

import re

_SIGNATURES = {
    rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\x02\x03]": ".rds",
    rb"\$FL[23]": ".sav",
    rb"PAR1.*\0": ".parquet",
    rb"<stata_dta>": ".dta",
    rb"\x93NUMPY": ".npy",
    rb"\xd0\xcf\x11\xe0": ".xls",
    rb"PK\x03\x04.*(\[Content_Types\]\.xml|xl/|_rels/|docProps/)": ".xlsx",
    rb"PK\x03\x04.*opendocument\.spreadsheet": ".ods",
    rb"PK\x03\x04.{26}[^\0/]{1,99}\.npy": ".npz",
    rb"%PDF-": "a PDF",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1": "a Feather file",
    rb"SQLite format": "an SQLite database",
    rb".{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a": "an archive other than zip",
}
_COMMENTS = r"(?:[ \t]*+(?:[#%][^\n]*+)?\n)*+\s*+"
_TEXT_SIGNATURES = {
    r"\s*%%MatrixMarket": ".mtx",
    _COMMENTS + r"\*(network|vertices)\b": ".net",
    r"\s*dl(?=[\s,])[^\0]{0,200}?\bn[rc]?(\s*=\s*|[ \t]+)\d": ".dl",
    r"\s*<(.*<)?graphml\b": ".graphml",
    r"\s*<(.*<)?gexf\b": ".gexf",
    _COMMENTS + r"((creator|version)\s[^\n]*+\s*+)*+graph\s*\[": ".gml",
    r"\s*<(\?xml|!doctype|html)": "XML or HTML",
    r"""\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])""": "JSON",
    _COMMENTS + r"(/\*.*?\*/\s*)?(strict\s+)?(di)?graph\b[^\n,;]*\s*\{": "a Graphviz file",
    r"\s*\*(node|tie) data": "a VNA file",
    r"\s*nodedef>": "a GDF file",
    r"\s*version https://git-lfs": "a Git LFS pointer",
}
# These look like delimited text, and would be misread as an edge list.
_BY_NAME = {".lgl": "an LGL file", ".tgf": "a TGF file", ".##h": "a UCINET system file"}
_BY_NAME |= {".##d": _BY_NAME[".##h"], ".sas7bdat": "a SAS file", ".pkl": "a pickle"}
_ALIASES = {".rda": ".rds", ".rdata": ".rds", ".zsav": ".sav", ".pq": ".parquet", ".mm": ".mtx"}
_ALIASES |= {".xlsm": ".xlsx", ".xlsb": ".xlsx", ".paj": ".net", ".pajek": ".net"}


def detect_format(content: bytes, suffix: str) -> str:
    """Return the format's standard extension, such as ``.rds``.

    A format that is recognised but not supported is described in words instead, such as ``a PDF``.
    If nothing is recognised, `suffix` is returned.
    """
    head = content[:8000]
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    # Without its zero bytes and its byte-order mark, UTF-16 reads as ASCII.
    text = head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    for pattern, kind in _TEXT_SIGNATURES.items():
        if re.match(pattern, text, re.DOTALL | re.IGNORECASE):
            return kind
    if suffix in (".net", ".dl") and not re.search(r"(?im)^\s*(\*[a-z]|data\s*:)", text):
        return ".txt"  # Plain edge lists go by these names too.
    return _BY_NAME.get(suffix) or _ALIASES.get(suffix, suffix)
