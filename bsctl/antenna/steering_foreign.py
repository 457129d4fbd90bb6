"""Recognizing the files that are often taken for a steering table, to say how to get one."""

import re
import zipfile
from contextlib import suppress
from itertools import islice
from pathlib import Path

from bsctl._support.text import first_bytes, numbered_lines
from bsctl.errors import InputError

_EACH = (
    "Save one CSV for each element, all in one folder, with columns such as "
    "theta_deg, phi_deg, real, imag for one polarization, and give that folder."
)
_NUMBER = r"[-+\d.eE]+"
_SWEEP = rf"{_NUMBER}\s+{_NUMBER}\s+\d+\n"
# For each format: a pattern of its suffix, a pattern of its first lines, and what to say.
_FORMATS = (
    (
        r"\.s\d+p",
        r"(?im)^#(\s*([kmg]?hz|[syzhg]|db|ma|ri|r\s+[\d.]+)\b){3,4}\s*(!|$)|^\[Number of Ports]",
        "is a Touchstone file, which holds a sweep over frequency and no directions. Take S21 at "
        "your carrier from the file of each angle and element, and save a CSV with columns such "
        "as azimuth, element, mag_db, phase_deg.",
    ),
    (
        r"\.ffd",
        rf"(?i)\A{_SWEEP}{_SWEEP}(frequenc|({_NUMBER}\s+){{3}}{_NUMBER}\n)",
        "is an HFSS far-field file, which holds both polarizations of one pattern. In HFSS, excite "
        f"one element at a time, and export a far-field report of a component, "
        f"such as re(rETheta) and im(rETheta). {_EACH}",
    ),
    (
        r"\.ffs",
        r"(?i)CST Farfield Source|Theta\s*\[deg\.?].*Abs\(.*Phase\(.*Abs\(.*Phase\(",
        "is a CST far-field file, which holds both polarizations of one pattern. Export each "
        f"port's far field as ASCII, and keep the Abs and Phase of one component. {_EACH}",
    ),
    (r"\.ffe", r"(?i)##File Type:\s*Far", f"is a Feko far-field file, of one pattern. {_EACH}"),
)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_IN_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def refuse_foreign(file: Path, is_text: bool) -> None:
    """Raise an `InputError` that names the format of `file`, if it is one of the known others."""
    head = first_bytes(file)
    members = []
    if head.startswith(b"PK"):
        with (
            suppress(OSError, ValueError, RuntimeError, zipfile.BadZipFile),
            zipfile.ZipFile(file) as archive,
        ):
            members = archive.namelist()
    if head.startswith(_OLD_EXCEL) or _IN_A_WORKBOOK.intersection(members):
        raise InputError(
            f"{file} is a spreadsheet's workbook, such as Excel's. Open it, and save the sheet "
            "that holds the table as CSV."
        )
    if is_text:
        lines = "".join(f"{line[:400]}\n" for _, line in islice(numbered_lines(file), 100))
        for suffix, content, text in _FORMATS:
            if re.fullmatch(suffix, file.suffix.lower()) or re.search(content, lines):
                raise InputError(f"{file} {text}")
