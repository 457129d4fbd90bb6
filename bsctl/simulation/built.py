"""The array as it was really built, with all that its profile does not tell the controller."""

import numpy as np

from bsctl._support.types import Complex, Integers, PhaseCodes
from bsctl.antenna.response import Response
from bsctl.errors import InputError
from bsctl.hardware.profile import ArraySection, Profile
from bsctl.simulation.kernels import fill_weights


class BuiltArray:
    """Turns codes into true weights, and the channel in the air into the one behind the elements.

    What is fixed at each element is in `response`. Coupling and drift are applied to the channel
    instead of the weights, which is the same thing, so that weights can be kept between episodes.
    """

    def __init__(self, profile: Profile) -> None:
        self.response = impaired_response(profile)
        self._elements = self.response.elements.ravel() / self.response.elements.size**0.5
        self._code_of_element = _miswiring(profile)
        errors, shape = profile.simulation.impairments, profile.array.shape
        self.pattern_exponent = errors.pattern_exponent
        rng = np.random.default_rng([errors.seed, 1])
        strength = 0 if errors.coupling_db is None else 10 ** (errors.coupling_db / 20)
        self._coupling = (strength * np.exp(2j * np.pi * rng.random(2))).astype(np.complex64)
        self._is_coupled, self._drifts = bool(strength), bool(errors.drift_deg)
        self._swing = (np.radians(errors.drift_deg) * rng.uniform(-1, 1, shape)).astype(np.float32)
        self._pace = 2 * np.pi / (errors.drift_episodes * 2 ** rng.uniform(-1, 1, shape))

    def weights(self, codes: PhaseCodes) -> Complex:
        """Return what the elements apply for `codes` (..., rows, columns)."""
        return self.response.weights(self.arriving(codes))

    def beam_weights(self, codes: PhaseCodes) -> Complex:
        """Return `weights` of one matrix, as (1, rows, columns). Every episode needs this."""
        weights = np.empty((1, *codes.shape), np.complex64)
        fill_weights(weights, self.arriving(codes), self.response.states, self._elements)
        return weights

    def arriving(self, codes: PhaseCodes) -> PhaseCodes:
        """Return the code that each element really gets, which differs if the wiring does."""
        if self._code_of_element is None:
            return codes
        flat = codes.reshape(*codes.shape[:-2], -1)
        return flat.take(self._code_of_element, axis=-1).reshape(codes.shape)

    def seen(self, matrices: Complex, episode: int) -> Complex:
        """Return channels (..., rows, columns) as they are through coupling and drift."""
        if self._is_coupled:
            down, across = self._coupling
            own, matrices = matrices, matrices.copy()
            matrices[..., 1:, :] += down * own[..., :-1, :]
            matrices[..., :-1, :] += down * own[..., 1:, :]
            matrices[..., 1:] += across * own[..., :-1]
            matrices[..., :-1] += across * own[..., 1:]
        if self._drifts:
            phase = self._swing * np.sin(self._pace * episode, dtype=np.float32)
            matrices = matrices * (np.cos(phase) + 1j * np.sin(phase))
        return matrices


def impaired_response(profile: Profile) -> Response:
    """Return each element's true weight and each code's. The impairments' seed draws the errors."""
    array, errors = _actual(profile), profile.simulation.impairments
    rng = np.random.default_rng(errors.seed)
    phase = np.radians(errors.phase_error_deg) * rng.uniform(-1, 1, array.shape)
    if stated := errors.element_phase_deg:
        if len(stated) != phase.size:
            raise InputError(
                f"simulation.impairments.element_phase_deg holds {len(stated)} phases, but "
                f"{profile.name} has {phase.size} elements. Give one for each, in wiring order."
            )
        phase.flat[array.wire_order] += np.radians(stated)
    gain = 10 ** (errors.gain_error_db * rng.standard_normal(array.shape) / 20)
    gain.flat[rng.permutation(gain.size)[: round(errors.dead_share * gain.size)]] = 0
    for name, dead, lines in (
        ("rows", errors.dead_rows, gain),
        ("columns", errors.dead_columns, gain.T),
    ):
        if max(dead, default=0) >= len(lines):
            raise InputError(
                f"simulation.impairments.dead_{name} holds {max(dead)}, but the {name} of "
                f"{profile.name} count from 0 to {len(lines) - 1}."
            )
        lines[list(dead)] = 0
    uneven = np.radians(errors.state_error_deg) * rng.standard_normal(2**array.bits)
    states = array.code_states * np.exp(1j * uneven)
    elements = array.illumination * gain * np.exp(1j * phase)
    return Response(states.astype(np.complex64), elements.astype(np.complex64))


def _actual(profile: Profile) -> ArraySection:
    if not (actual := profile.simulation.actual):
        return profile.array
    try:
        return profile.changed("array", **actual).array
    except InputError as error:
        raise InputError(f"simulation.actual must hold keys of array. {error}") from None


def _miswiring(profile: Profile) -> Integers | None:
    """Return, for each element, the element whose code it gets, or None if that is its own."""
    believed, actual = profile.array.wire_order, _actual(profile).wire_order
    return None if np.array_equal(believed, actual) else believed[np.argsort(actual)]
