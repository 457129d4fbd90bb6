"""Run records: writing, resuming, replaying and exporting them."""

from typing import TYPE_CHECKING

__all__ = ["load_record"]

if TYPE_CHECKING:
    from bsctl.records.export import load_record
else:

    def __getattr__(name: str) -> object:
        """Import late, so that the process that writes a record need not load Numba."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from bsctl.records.export import load_record

        return load_record
