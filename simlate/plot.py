"""Every figure, as a function of a study's dataset or a table of estimates."""

from simlate.api.plot import *  # noqa: F403
from simlate.api.plot import __all__ as __all__
