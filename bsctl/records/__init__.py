"""Run records: writing, resuming, replaying, reporting and exporting them."""

from bsctl.records.export import load_record

__all__ = ["load_record"]
