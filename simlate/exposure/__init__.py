"""Instrumental exposure mappings (IEMs): a radius, and a function of a batch of draws."""

from simlate.exposure.base import IEM, Draws, Level, check_level, equals, show_level
from simlate.exposure.builtin import (
    BUILT_IN,
    ClusterSaturation,
    Constant,
    Count,
    Joint,
    Neighbourhood,
    Proportion,
    Share,
    Threshold,
)
from simlate.exposure.catalogue import FunctionIEM, IEMSpec, check_iem_spec, iem

__all__ = [
    "BUILT_IN",
    "IEM",
    "ClusterSaturation",
    "Constant",
    "Count",
    "Draws",
    "FunctionIEM",
    "IEMSpec",
    "Joint",
    "Level",
    "Neighbourhood",
    "Proportion",
    "Share",
    "Threshold",
    "check_iem_spec",
    "check_level",
    "equals",
    "iem",
    "show_level",
]
