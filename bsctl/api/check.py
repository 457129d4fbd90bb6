"""Testing a bench: its devices, its signal, its phase sign and the period that it can hold."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from bsctl.api.connect import reachable, with_one_receiver
from bsctl.control.settings import RunSettings
from bsctl.control.trial import holdable_period_ms
from bsctl.errors import DeviceError, InputError
from bsctl.hardware.bench import Bench, open_array
from bsctl.hardware.devices import Array
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import driver_names, find_driver
from bsctl.hardware.roles import check_roles
from bsctl.models.values import Feedback
from bsctl.procedures import advice, book, contract
from bsctl.procedures.checks import Sign, check_patterns, check_sign, check_signal, silent_parts
from bsctl.procedures.contract import Verdict
from bsctl.procedures.meter import Meter
from bsctl.procedures.speed import Speeds, speeds_of

_PROBES, _BOOK_PROBES = 25, 8


@dataclass
class Findings:
    """What a check found. Whatever it could not test is None.

    Attributes:
        device: The array's identity.
        read_back: Whether the array can tell what it has latched.
        round_trip_ms: How long latching one matrix takes.
        array_only: Whether the receiver was left out, for want of its port.
        feedback: The best feedback that the bench supports.
        sign: Whether phases turn as the profile says.
        probes: The probes an episode with which the period was found.
        period_ms: The period that the bench can hold.
        speeds: How fast a receiver may move while the probes keep a common phase.
        contract: The verdict on each clause of the driver contract, if that was run.
        range_db: How far the strongest stored beam read above a weak one.
        problems: Each mistake with its mend. A sound bench has none.
    """

    device: str
    read_back: bool
    round_trip_ms: float
    array_only: bool = False
    feedback: Feedback | None = None
    sign: Sign | None = None
    probes: int | None = None
    period_ms: float | None = None
    speeds: Speeds | None = None
    range_db: float | None = None
    contract: list[Verdict] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def check(
    profile: Profile, emulate: bool = False, probes: int | None = None, with_contract: bool = False
) -> Findings:
    """Test the bench of a profile that holds its ports. The receiver must stay still meanwhile.

    Raises:
        DeviceError: If a device does not answer, or reads back other codes than it was sent.
    """
    rng, receiver = np.random.default_rng(0), find_driver(profile.receiver.driver)
    needs_port = not (emulate or profile.one_device or receiver.simulated) and receiver.needs_port
    if needs_port and not profile.receiver.port:
        return _check_array(profile, with_contract, rng)
    if profile.array.beams:
        return _check_book(profile, emulate, probes, with_contract, rng)
    if probes is None:
        probes = min(_PROBES, profile.array.geometry.elements)
    RunSettings(profile=profile, probes=probes).aligner({})  # refuses before a device is touched
    with reachable(with_one_receiver(profile), None, emulate=emulate) as connect:
        with connect() as bench:
            found = _first_findings(bench.array, profile, rng)
            _check_air(bench, found, rng)
            if with_contract:
                meter = Meter(bench)
                found.contract = [contract.judge_protocols(bench.array, bench.receiver)]
                found.contract += [contract.judge(name, meter, rng) for name in contract.CLAUSES]
            _check_period(bench, probes, found)
        if with_contract:
            _finish_contract(found, connect, profile, rng)
    return found


def lacks_port(profile: Profile, emulate: bool) -> bool:
    """Return whether the array has no port yet, although its driver can list some."""
    return bool(find_driver(profile.array.driver).ports) and not (profile.array.port or emulate)


def list_ports() -> dict[str, str]:
    """Return each port that may hold a device of an installed driver, with its description."""
    ports: dict[str, str] = {}
    for name in driver_names():
        with suppress(InputError):  # `bsctl profiles` says why a driver does not load
            ports |= (find_driver(name).ports or dict)()
    return ports


def _check_array(profile: Profile, with_contract: bool, rng: np.random.Generator) -> Findings:
    with open_array(profile) as array:
        found = _first_findings(array, profile, rng)
        found.array_only = True
        found.contract = [contract.judge_protocols(array, None)] if with_contract else []
    if with_contract:
        clauses = book.CLAUSES if profile.array.beams else contract.CLAUSES
        found.contract += [Verdict(name, "not tested", "no receiver") for name in clauses]
        _finish_contract(found, lambda: open_array(profile), profile, rng)
    return found


def _check_book(
    profile: Profile,
    emulate: bool,
    probes: int | None,
    with_contract: bool,
    rng: np.random.Generator,
) -> Findings:
    if probes is not None:
        raise InputError(f"On {profile.name}, each episode chooses its own probes. Omit --probes.")
    with reachable(with_one_receiver(profile), None, emulate=emulate) as connect:
        with connect() as bench:
            found, meter = _first_findings(bench.array, profile, rng), Meter(bench)
            contrast = book.find_contrast(meter, profile.array.beams or 0, rng)
            verdicts = book.judge_book(meter, contrast)
            found.range_db = round(contrast.range_db, 1)
            if not contrast.is_clear:
                found.problems.append(advice.BEAMS_ALIKE)
            else:
                found.feedback, found.probes = "power", _BOOK_PROBES
                found.period_ms = book.period_ms(meter, _BOOK_PROBES)
            if verdicts[0].result == "broken":
                found.problems.append(advice.STALE_READINGS)
            if with_contract:
                found.contract = [contract.judge_protocols(bench.array, bench.receiver), *verdicts]
        if with_contract:
            _finish_contract(found, connect, profile, rng)
    return found


def _first_findings(array: Array, profile: Profile, rng: np.random.Generator) -> Findings:
    check_roles(profile, array)
    if profile.array.beams:
        patterns = book.check_selection(array, profile.array.beams)
    else:
        patterns = check_patterns(array, profile.array, rng)
    return Findings(array.identity(), patterns.read_back, round(patterns.round_trip_s * 1e3, 3))


def _check_air(bench: Bench, found: Findings, rng: np.random.Generator) -> None:
    """Test the signal, the feedback, each half of the array and the sign, as far as they go."""
    profile = bench.profile
    plain = profile.changed("array", complement=False)
    meter = Meter(bench.changed(plain))
    if (signal := check_signal(meter, rng)) is None:
        found.problems.append(advice.NO_SIGNAL)
        return
    found.feedback = signal.feedback
    if bench.is_rehearsal():  # A simulation keeps a phase that the real receiver is said to lose.
        found.feedback = max(
            signal.feedback, profile.receiver.feedback, key=get_args(Feedback).index
        )
    problems = [advice.about_feedback(profile, signal.feedback)]
    meter = meter.changed(plain.changed("receiver", feedback=signal.feedback))
    if contract.judge(contract.FRESH_READINGS, meter, rng).result == "broken":
        problems.append(advice.STALE_READINGS)  # which would mislead the tests below
    else:
        problems.append(advice.about_silence(silent_parts(meter, signal, rng)))
        if profile.receiver.feedback != "power":
            found.sign = check_sign(meter, signal, rng)
        problems.append(advice.about_sign(profile, found.sign))
    found.problems += filter(None, problems)


def _check_period(bench: Bench, probes: int, found: Findings) -> None:
    """Run episodes as `bsctl run` would by default."""
    able, found.probes = bench.abilities(), probes
    taps = able.taps and bench.profile.receiver.feedback != "power"
    settings = RunSettings(profile=bench.profile, probes=probes, taps=taps, waves=able.waves)
    try:
        found.period_ms = holdable_period_ms(bench, settings)
        if found.feedback in ("coherent", "cfo"):
            found.speeds = speeds_of(bench, probes)
    except DeviceError as error:
        found.problems.append(str(error))  # and what was found so far is still shown


def _finish_contract(
    found: Findings,
    connect: Callable[[], AbstractContextManager[Bench | Array]],
    profile: Profile,
    rng: np.random.Generator,
) -> None:
    found.contract.append(contract.judge_closing(connect, profile.array, rng))
    found.problems += [
        f"The driver breaks its contract: {verdict.reason}. See docs/guides/writing-a-driver.md."
        for verdict in found.contract
        if verdict.result == "broken"
    ]
