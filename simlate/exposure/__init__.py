"""Instrumental exposure mappings (IEMs): a radius, and a function of a batch of draws."""

from simlate.exposure.base import IEM, Draws, Level, check_level, equals, show_level
from simlate.exposure.builtin import BUILT_IN, Constant, Count, Joint, Share, Threshold
from simlate.exposure.catalogue import Recipe, check_recipe
from simlate.exposure.custom import FunctionIEM, iem

__all__ = [
    "BUILT_IN",
    "IEM",
    "Constant",
    "Count",
    "Draws",
    "FunctionIEM",
    "Joint",
    "Level",
    "Recipe",
    "Share",
    "Threshold",
    "check_level",
    "check_recipe",
    "equals",
    "iem",
    "show_level",
]
