import shutil
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

from tests.support import ROOT

PACKAGES = {
    "bsctl": "bsctl",
    "bsctl_drivers": "drivers/bsctl_drivers",
    "bsctl_firmware": "tools/firmware",
    "bsctl_profiles": "firmware_profiles",
}


def test_the_wheel_holds_every_file_of_every_package_and_no_cache():
    for folder in PACKAGES.values():
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, name)
    expected = {
        f"{package}/{file.relative_to(folder).as_posix()}"
        for package, folder in PACKAGES.items()
        for file in Path(folder).rglob("[!.]*")
        if file.is_file()
    }
    Path("bsctl/cli/__pycache__").mkdir()
    Path("bsctl/cli/__pycache__/kernel.nbi").touch()
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], check=True, capture_output=True)
    with ZipFile(next(Path("dist").iterdir())) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
