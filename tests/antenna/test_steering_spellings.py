"""Steering tables as engineers and their tools write them."""

import logging
import zipfile
from pathlib import Path

import numpy as np
import pytest

from bsctl import InputError, read_steering
from tests.support import profile, saved

CASES = Path(__file__).parent / "cases"
_REFERENCE = np.loadtxt(CASES / "reference.csv", delimiter=",", skiprows=1)
AZIMUTH, DB, DEG = _REFERENCE[:, 0], _REFERENCE[:, 1::2], _REFERENCE[:, 2::2]
H = 10 ** (DB / 20) * np.exp(1j * np.radians(DEG))
VALUES = {
    "db": (DB - 40, DEG),
    "db rad": (DB, np.radians(DEG)),
    "loss": (40 - DB, DEG),
    "linear": (abs(H), DEG),
    "power": (abs(H) ** 2, DEG),
    "parts": (H.real, H.imag),
}


def written(header, rows, name="table.csv", mark=",", encoding="utf-8"):
    lines = [mark.join(map(str, row)) for row in rows]
    Path(name).write_text("\n".join([header, *lines, ""]), encoding)
    return name


def wide(kind="db", angle=AZIMUTH):
    return np.column_stack([angle, np.stack(VALUES[kind], axis=2).reshape(25, 8)])


def assert_same(file, **options):
    table = read_steering(file, (1, 4), **options)
    found = table.responses[:, 0]
    np.testing.assert_allclose(found / found[0, 0], H / H[0, 0], rtol=1e-4)
    np.testing.assert_allclose(table.azimuth_deg, AZIMUTH)
    return table


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("microvolts.csv", "magnitude: 'Mag1 [dBuV]'"),
        ("degree-sign.csv", "phase: 'Phase1 (°)'"),
        ("element-first.csv", "phase: 'Ant1_deg'"),
        ("s-parameters.csv", "magnitude: 'S21 (dB)', 'S31 (dB)'"),
        ("long.csv", "a row for each of the elements 1, 2, 3, 4"),
        ("one-file-each", "el1.csv, el2.csv, el3.csv, el4.csv"),
        ("theta.csv", "0° was taken as broadside"),
        ("broadside-at-zero.csv", "0° was taken as broadside"),
    ],
)
def test_each_layout_gives_the_same_table_and_says_how(name, said, caplog):
    caplog.set_level(logging.INFO)
    assert_same(CASES / name)
    (record,) = caplog.records
    assert said in record.message
    assert (record.levelno == logging.WARNING) == ("taken" in said)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no-unit.csv", "the magnitudes need a unit"),
        ("no-phase.csv", "no phases, which are needed"),
        ("touchstone.s2p", "Touchstone file, which holds a sweep over frequency and no directions"),
        ("two-frequencies.csv", "24 GHz, 28 GHz"),
    ],
)
@pytest.mark.parametrize("shape", [(1, 4), (2, 2)])
def test_a_refusal_names_the_real_cause(name, message, shape):
    Path("renamed.txt").write_bytes((CASES / name).read_bytes())
    with pytest.raises(InputError, match=message):
        read_steering("renamed.txt", shape)


def test_the_carrier_chooses_among_frequencies():
    assert_same(CASES / "two-frequencies.csv", carrier_hz=24.1e9)
    rows = [[mhz, *row * (1 if mhz == 28000 else -1)] for row in wide() for mhz in (27900, 28000)]
    assert_same(written(f"Frequency,az,{NAMES}", rows), carrier_hz=28e9)
    with pytest.raises(InputError, match="none is the carrier, 26 GHz"):
        read_steering(CASES / "two-frequencies.csv", (1, 4), carrier_hz=26e9)


SPELLINGS = {
    "db": """MagdB#,PhaseDeg#; magdb#,phasedeg#; Ch# Log Mag(dB),Ch# Phase(deg); RX# [dBm],RX# [°]
        S#1 LogM dB,S#1 Phase °; |S#1| (dB),∠S#1 (deg); dB(S(# 9)) [],ang_deg(S(# 9)) [deg]
        dB(rETheta)_# [],cang_deg(rETheta)_# [deg]; el#_db,el#_deg; Gain#_dBi_,Phase#_deg_
        Port # Level/dBµV,Port # Angle/deg; AMP_#_DB,PHS_#_DEG; pwr# (dBFS),arg# (degrees)
        A#[dBV/m],Phi#[deg]; mag_db,phase_deg; Magnitude (dB),Angle (deg); Tr# MLOG,Tr# PHAS
        e#.gainDb,e#.phaseDeg; Pegel # (dBc),Phase # (Â°); RSSI#_dBm,ph#_deg; ant#db,ant#deg""",
    "db rad": "Ant# dB,Ant# rad; gain_dB_#,angle_rad_#; abs#dB,PhaseRadians#; mag_db#,phase#",
    "loss": "Loss # (dB),Phase # (deg); IL#_dB,phase#_deg",
    "linear": "mag#,phase#_deg; Lin Mag #,Phase # [deg]; abs(H#),angle(H#) deg; V# [mV],V# [deg]",
    "power": "P# (mW),P# (deg); power_lin_#,phase_deg_#",
    "parts": """I#,Q#; ch#_i,ch#_q; real(H_#),imag(H_#); S#1(REAL),S#1(IMAG); Re{E#},Im{E#}
        re(rEPhi)_# [mV],im(rEPhi)_# [mV]; In-phase #,Quadrature #; RealPart#,ImagPart#
        Gain#_re,Gain#_im; re:Trc#_S21,im:Trc#_S21; el#_re,el#_im""",
}


@pytest.mark.parametrize(
    ("kind", "pair"),
    [
        (kind, pair.strip())
        for kind, text in SPELLINGS.items()
        for pair in text.replace("\n", ";").split(";")
    ],
)
def test_columns_are_recognized_by_their_parts(kind, pair):
    names = [pair.replace("#", str(number)) for number in range(2, 6)]
    assert_same(written(",".join(["Azimuth (°)", *names]), wide(kind)))


NAMES = ",".join(f"mag_db_{n},phase_deg_{n}" for n in range(4))


@pytest.mark.parametrize(
    ("name", "angle"),
    [
        *((name, AZIMUTH) for name in ("AzimuthDeg", "Phi [deg]", "Angle", "AUT Az Position")),
        *((name, AZIMUTH - 90) for name in ("pan", "θ (°)", "scan_angle_deg", "AoA", "deg")),
        ("Azimuth (0-360 deg)", AZIMUTH),
        ("theta_rad", np.radians(AZIMUTH - 90)),
    ],
)
def test_angles(name, angle):
    assert_same(written(f"{name},{NAMES}", wide(angle=angle)))


@pytest.mark.parametrize(
    ("theta", "phi", "azimuth", "elevation"),
    [
        ([90, 90], [10, 200], [10, 200], [0, 0]),
        ([60, 120], [10, 200], [10, 200], [30, -30]),
        ([0, 30, 30], [0, 180, 90], [90, 120, 90], [0, 0, 30]),
    ],
)
def test_theta_and_phi(theta, phi, azimuth, elevation):
    rows = np.column_stack([theta, phi, wide()[: len(phi), 1:]])
    table = read_steering(written(f"Theta,Phi,{NAMES}", rows), (1, 4))
    np.testing.assert_allclose(
        [table.azimuth_deg, table.elevation_deg], [azimuth, elevation], atol=1e-9
    )


@pytest.mark.parametrize(
    "header",
    [
        "az" + ",Mag,Phase" * 4 + "\n[deg]" + ",[dB],[deg]" * 4,
        "Chamber,day 2,,,,,,,\n,Ant 1,,Ant 2,,Ant 3,,Ant 4,\nazimuth" + ",dB,deg" * 4,
        ",e0,e0,e1,e1,e2,e2,e3,e3\n" + ",mag_db,phase_deg" * 4 + "\nazimuth,,,,,,,,",
        ",mag_db,phase_deg" * 4 + "\nelement,1,1,2,2,3,3,4,4\nazimuth,,,,,,,,",
        f"!CSV A.01.01\nPoints,25,1\ngain, phase\nBEGIN CH1_DATA\naz,{NAMES}\n--------",
        f"Frequency,28 GHz,az,phase,gain,by,me,on,Monday\naz,{NAMES}",
        "az,mag_db,phase_deg" + "".join(f",mag_db.{n},phase_deg.{n}" for n in (1, 2, 3)),
    ],
)
def test_headers_of_several_rows_and_titles(header):
    assert_same(written(header, [*wide(), ["END"]]))


def test_spaces_between_cells_and_in_names():
    names = [f"Gain{n} [dB] Phase{n} [deg]" for n in range(4)]
    rows = [[str(value).replace(".", ",") for value in row] for row in wide()]
    assert_same(written(" ".join(["Az [deg]", *names]), rows, mark="  "))


def test_stray_columns_are_named_and_left_out(caplog):
    rows = np.column_stack([np.arange(25), wide(), np.ones((25, 3))])
    assert_same(written(f"Unnamed: 0,az,{NAMES},SNR (dB),Temp (deg C),Tx power (dBm)", rows))
    assert "not used: 'Unnamed: 0', 'SNR (dB)', 'Temp (deg C)', 'Tx power (dBm)'" in caplog.text


def test_directions_that_repeat_get_a_warning(caplog):
    rows = [[polarization, *row] for polarization in "HV" for row in wide()]
    assert len(read_steering(written(f"pol,az,{NAMES}", rows), (1, 4))) == 50
    assert "not used: 'pol'.\nIts directions repeat" in caplog.text


def test_complex_numbers_under_the_header_that_pandas_gives_them():
    assert_same(written("azimuth,0,1,2,3", [[a, *row] for a, row in zip(AZIMUTH, H, strict=True)]))


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("S-parameter,az,Magnitude (dB),Angle (deg)", ["S81", "S91", "S10_1", "S11_1"]),
        ("el,azimuth,dB,deg", range(4)),
        ("antenna_id,az,gain_dbi,phase", ["ant8", "ant9", "ant10", "ant11"]),
    ],
)
def test_a_row_for_each_element_in_any_order(header, labels):
    rows = [(labels[e], AZIMUTH[d], DB[d, e], DEG[d, e]) for e in (2, 0, 3, 1) for d in range(25)]
    assert_same(written(header, rows))
    assert len(read_steering(written(header, rows[:-1]), (1, 4))) == 24
    with pytest.raises(InputError, match=r"names 4 elements .* this array has 6"):
        read_steering("table.csv", (2, 3))


def test_a_folder_is_joined_by_its_angles_and_ordered_by_its_numbers():
    Path("scan").mkdir()
    Path("scan/README.txt").write_text("Measured on Monday.")
    for element in range(4):
        rows = np.column_stack([np.zeros(25), AZIMUTH - 90, H[:, element].real, H[:, element].imag])
        header = '"Phi [deg]","Theta [deg]","re(rETheta) [mV]","im(rETheta) [mV]"'
        written(header, rows[:: -1 if element else 1], f"scan/port{element + 8}.csv")
    assert_same("scan")
    with pytest.raises(InputError, match=r"has 5 files .* each of its 6 elements"):
        read_steering("scan", (2, 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("az,Betrag1,Winkel1,Betrag2,Winkel2\n1,2,3,4,5", "understood: 'Betrag1', 'Winkel1'"),
        ("az,re0,foo0\n1,2,3", "no imaginary parts. These names were not understood: 'foo0'"),
        ("az,re0,im0,re1,im1,re2,im2,re3,im5\n1,2,3,4,5,6,7,8,9", "not for the same elements"),
        ("az,a,b,c,d\n1,2,3,4,5", "understood: 'a', 'b'"),
        ("0 180 3\n0 360 5\n0.0 0.0 0.0 1.0\n0.0 0.0 0.0 1.0", "HFSS far-field"),
        ("0 180 3\n0 360 5\nFrequencies 1\nFrequency 2.8e10\n0 0 0 1", "HFSS far-field"),
        ("// CST Farfield Source File\n\n// Version:\n3.0", "CST far-field"),
        (
            "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]"
            "  Abs(Phi  )[dBi   ]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n-----\n0 0 1 1 1 1 1 1",
            "CST far-field",
        ),
    ],
)
def test_what_is_not_understood_is_quoted_and_other_formats_are_named(text, message):
    with pytest.raises(InputError, match=message):
        read_steering(written(text, []), (1, 4))


def test_a_workbook_is_named():
    with zipfile.ZipFile("new.xlsx", "w") as archive:
        archive.writestr("_rels/.rels", "")
        archive.writestr("xl/workbook.xml", "")
    Path("old.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600))
    for name in ("new.xlsx", "old.xls"):
        with pytest.raises(InputError, match=r"workbook.* as CSV"):
            read_steering(name, (1, 4))


def test_a_run_takes_the_rows_at_its_profiles_carrier(bsctl):
    table = CASES / "two-frequencies.csv"
    bench = profile("sim-32x32", shape=(1, 4), steering=table).changed("simulation", steering=table)
    result = bsctl("run", "--profile", saved(bench), "--episodes", 2, "--period-ms", 0)
    assert (result.code, "the rows at 28 GHz were used" in result.err) == (0, True)
