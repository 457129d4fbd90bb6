"""The paths that a decision rests on, listed for the learner and as the waves of its beam."""

from functools import cached_property

import numpy as np

from bsctl._support.arithmetic import power
from bsctl._support.compilation import subkernel
from bsctl._support.types import PhaseCodes, Structured
from bsctl.antenna.wavefront import Aperture, wave_terms
from bsctl.codebook.rounds import Beam, Waves
from bsctl.models.grid.pursuit import strongest
from bsctl.models.grid.workspace import PATH, Found

MOST_FINDINGS = 48  # a third of them may come from weaker arrivals, and the last is scratch
LEAST_ECHO_WEIGHT = 0.1  # a weaker arrival's less probable hypotheses would add only noise

# A path of any hypothesis. Its gain is in roots of the strongest arrival's mean power.
FINDING = np.dtype(
    [
        *((name, PATH[name]) for name in PATH.names or ()),
        ("weight", "f4"),  # the probability of its hypothesis
        ("share", "f4"),  # of the channel's power
        ("hypothesis", "i2"),  # which one of the strongest arrival's; −1 in a weaker arrival
        ("is_first", "?"),  # whether it is the strongest path of the strongest arrival
        ("part", "c8"),  # with `slope` and `curvature`, its wave in the beam, as in `Waves`
        ("slope", "f4", 2),
        ("curvature", "f4", 3),
    ],
    align=True,
)


class FoundBeam(Beam):
    """A beam whose waves are made from its findings only if a device asks for them."""

    _findings: Structured

    def __init__(self, codes: PhaseCodes, findings: Structured) -> None:
        vars(self).update(codes=codes, _findings=findings)

    @cached_property
    def waves(self) -> Waves:
        return Waves(self._findings["part"], self._findings["slope"], self._findings["curvature"])


@subkernel
def energy_of(found: Found, index: int) -> float:
    """Return the sum of the powers of a hypothesis' paths."""
    total = 1e-20
    for p in range(found.hypotheses[index]["path_count"]):
        total += power(found.paths[index, p]["gain"])
    return total


@subkernel
def list_paths(
    found: Found, count: int, is_main: bool, scale: float, findings: Structured, listed: int
) -> int:
    """Add the paths of the hypotheses that matter to `findings`, and return how many it holds."""
    room = len(findings) - 1 if is_main else len(findings) // 3
    for index in range(count):
        own = found.hypotheses[index]
        paths = found.paths[index, : own["path_count"]]
        if own["weight"] > (0.0 if is_main else LEAST_ECHO_WEIGHT) and listed + len(paths) <= room:
            for p in range(len(paths)):
                finding = findings[listed + p]
                finding["row"], finding["column"] = paths[p]["row"], paths[p]["column"]
                finding["bend"], finding["gain"] = paths[p]["bend"], paths[p]["gain"] * scale
                finding["weight"], finding["hypothesis"] = own["weight"], index if is_main else -1
                finding["is_first"] = is_main and p == strongest(paths)
            listed += len(paths)
    return listed


@subkernel
def describe(
    findings: Structured,
    listed: int,
    main: Found,
    count: int,
    echo_energy: float,
    turn: complex,
    lone_path: bool,
    aperture: Aperture,
) -> None:
    """Fill in each finding's share of the power and its wave, and put the strongest waves first.

    The weaker arrivals are a part of every hypothesis. The whole beam was multiplied by `turn`.
    """
    echo_part, mean_energy = 0j, echo_energy + 1e-20
    for index in range(count):
        own = main.hypotheses[index]
        if own["weight"]:
            echo_part += own["part"] * (1 / own["best_amplitude"])
            mean_energy += own["weight"] * energy_of(main, index)
    for k in range(listed):
        findings[-1] = findings[k]
        finding = findings[-1]
        part, energy = echo_part * finding["weight"], mean_energy
        if finding["hypothesis"] >= 0:
            own = main.hypotheses[finding["hypothesis"]]
            part = own["part"] * (1 / own["best_amplitude"] + 0j)
            energy = energy_of(main, int(np.int64(finding["hypothesis"]))) + echo_energy
        finding["share"] = power(finding["gain"]) / energy
        finding["part"] = (
            finding["gain"] * part * turn if finding["is_first"] or not lone_path else 0
        )
        slope, curvature = finding["slope"], finding["curvature"]
        slope[0], slope[1], curvature[0], curvature[1], curvature[2] = wave_terms(finding, aperture)
        place = k
        while place and power(findings[place - 1]["part"]) < power(finding["part"]):
            findings[place] = findings[place - 1]
            place -= 1
        findings[place] = finding
