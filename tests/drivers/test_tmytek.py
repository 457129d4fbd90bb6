import json
import sys
from pathlib import Path

import numpy as np
import pytest

from bsctl import DeviceError, EpisodeError, InputError
from bsctl.hardware.registry import load_profile
from tests.drivers import rigs, stand_ins
from tests.drivers.scene import opened
from tests.support import ROOT, profile, saved

DEVICE = profile("tmytek-ris-32x32", settle_us=0)
ONES = np.ones(1024, np.uint8)


def vendor_for(device, **keywords):
    return rigs.module("tlkcore", stand_ins.Tlkcore(rigs.radio_for(device), **keywords))


def test_it_chooses_a_surface_checks_every_result_and_leaves_it_safe():
    with vendor_for(DEVICE, serial_numbers=("A", "B")) as vendor:
        with pytest.raises(DeviceError, match="found A, B; name one"):
            opened(DEVICE, 0)
        surface = opened(DEVICE.with_ports(["B"]), 0)
        surface.apply(ONES)
        assert vendor.radio.codes.all()
        vendor.failing = {"setRISPattern"}
        with pytest.raises(EpisodeError, match="it broke"):
            surface.apply(ONES)
        vendor.failing = set()
        surface.close()
        assert (vendor.radio.codes.any(), vendor.calls[-1]) == (False, "DeInitDev")


def test_the_size_is_columns_then_rows_and_the_first_module_may_have_any_number():
    wide = DEVICE.changed("array", shape=(16, 32))
    with vendor_for(wide, module="3", columns=32, rows=16) as vendor:
        surface = opened(wide, 0)
        surface.apply(ONES[:512])
        assert vendor.radio.codes.all()
        surface.close()
        with pytest.raises(DeviceError, match="16 rows and 32 columns; the profile has 32 and 16"):
            opened(DEVICE.changed("array", shape=(32, 16)), 0)
        vendor.info = {}
        with pytest.raises(DeviceError, match="describes no module"):
            opened(wide, 0)


def test_with_an_address_nothing_is_scanned():
    direct = profile("tmytek-ris-32x32", options={"address": "192.0.2.1", "device_type": 9})
    with vendor_for(direct) as vendor:
        with pytest.raises(InputError, match="serial number"):
            opened(direct, 0)
        opened(direct.with_ports(["RIS-1"]), 0).close()
    assert vendor.calls == ["initDev", "getRISModuleInfo", "setRISPattern", "DeInitDev"]


def test_the_released_pitch_still_opens_but_gets_a_warning(caplog):
    with vendor_for(DEVICE):
        opened(DEVICE, 0).close()
        assert not caplog.text
        opened(
            load_profile(ROOT / "tests/drivers/released_profiles/tmytek-ris-32x32.yaml"), 0
        ).close()
    assert "a pitch of 5.4 by 5.4 mm" in caplog.text


def test_nothing_is_printed_into_json_or_left_behind(bsctl):
    with vendor_for(DEVICE) as vendor, rigs.emulator(DEVICE, vendor.radio, 1) as address:
        options = ["--profile", saved(DEVICE), "--receiver-port", address, "--out", "record"]
        result = bsctl("run", *options, "--probes", 4, "--episodes", 1, "--json")
    assert json.loads(result.out)["episodes"] == 1
    assert {entry.name for entry in Path().iterdir()} == {"profile.yaml", "record"}
    assert not vendor.root.exists()


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (DEVICE.changed("array", bits=2), "1 bit, not 2"),
        (DEVICE.changed("array", options={"address": "192.0.2.1"}), "both address and device_type"),
    ],
)
def test_a_profile_that_cannot_be_this_surface_is_refused(device, message):
    with pytest.raises(InputError, match=message):
        load_profile(saved(device))


def test_a_missing_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "tlkcore", None)
    with pytest.raises(InputError, match="tlkcore-examples"):
        opened(DEVICE, 0)
