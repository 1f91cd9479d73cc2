"""Keys: how one is declared and checked, its default, and which part it reaches."""

from simlate.core.keys.declaration import Frozen, Key, Section, declared

__all__ = ["Frozen", "Key", "Section", "declared"]
