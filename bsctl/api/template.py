"""Writing the reference firmware, or an example driver, into a folder of the user's."""

from importlib.resources import files
from pathlib import Path

from bsctl.errors import InputError

# Each template is the package and the folder in it that hold its files.
_TEMPLATES = {"firmware": ("bsctl_firmware", "."), "driver": ("bsctl_drivers", "template")}


def write_template(name: str, folder: Path) -> list[Path]:
    """Copy the template `name` into `folder`, which is made if need be, and return its files.

    Raises:
        InputError: If there is no such template, or the folder already has one of its files with
            other contents, in which case nothing is written, or the folder cannot be written.
    """
    if name not in _TEMPLATES:
        raise InputError(f"There is no template '{name}'. Choose from: {', '.join(_TEMPLATES)}.")
    package, within = _TEMPLATES[name]
    contents = {
        folder / source.name: source.read_bytes()
        for source in files(package).joinpath(within).iterdir()
        if source.is_file() and source.name != "__init__.py"
    }
    try:
        for file in sorted(contents):
            if file.is_symlink() or (file.exists() and file.read_bytes() != contents[file]):
                raise InputError(
                    f"{file} already exists and would be overwritten, so nothing was written.\n"
                    "Name a new folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in contents.items():
            file.write_bytes(content)
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror or error
        raise InputError(
            f"The folder {folder} cannot be written: {cause}.\nName another."
        ) from None
    return sorted(contents)
