"""The content of a study's tables. `simlate.report.formats` writes them."""
