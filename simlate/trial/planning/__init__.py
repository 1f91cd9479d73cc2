"""Sizing a trial: the work of ``simlate plan`` and ``simlate solve``."""
