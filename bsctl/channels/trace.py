"""Tracing a street with Sionna RT."""

import importlib.util
import itertools
import os
import re
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bsctl._support.processes import worker_pool
from bsctl._support.types import Real
from bsctl.antenna.geometry import LIGHT_M_PER_S
from bsctl.channels.paths import Paths, joined
from bsctl.channels.readers import path_csv
from bsctl.channels.readers.sionna import traced_paths
from bsctl.channels.scene import Scene, Stretch, Traffic, concrete, stretches, traffic
from bsctl.errors import InputError, import_extra

_OLDEST_LLVM = 16
_MOST_BARREN_JOBS = 50
_ALONG = np.array([1.0, 0, 0])
_DECIMALS = {
    "gain_db": 2, "phase_deg": 1, "delay_ns": 2, "azimuth_deg": 3, "zenith_deg": 3,
    "doppler_hz": 1, "positions_m": 2, "times_s": 6,
}  # fmt: skip
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
_SIDES = ((0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3))
_TRIANGLES = np.array([t for a, b, c, d in _SIDES for t in ((a, b, c), (a, c, d))])
_CANNOT_RUN = (
    "Sionna RT could not run on this machine: {}.\n"
    f"It needs a CUDA GPU, or LLVM {_OLDEST_LLVM} or newer. On Debian: apt-get install libllvm19, "
    "and set DRJIT_LIBLLVM_PATH to that library if bsctl does not find it."
)


def trace(scene: Scene, out: Path, progress: Callable[[int], None]) -> None:
    """Trace traffic until the scene has its channels, and write them as path CSV.

    Moving traffic keeps the order of time. Otherwise the moments are unrelated, and are shuffled.
    """
    if importlib.util.find_spec("sionna") is None:
        import_extra("sionna.rt", "trace", "Ray tracing")
    rng = np.random.default_rng(scene.seed)
    street = concrete(scene, rng)
    jobs = (
        (partial(_trace_stretch, scene, street, own) for own in stretches(scene, scene.motion, rng))
        if scene.motion
        else (partial(_trace_moment, scene, street, traffic(scene, rng)) for _ in itertools.count())
    )
    channels: list[Paths] = []
    barren = 0
    # Under an old LLVM, Sionna RT aborts its process, so it gets one of its own.
    with worker_pool(1) as tracer:
        tracer.submit(_choose_llvm).result()
        while len(channels) < scene.channels:
            try:
                found = tracer.submit(next(jobs)).result()
            except BrokenExecutor:
                raise InputError(_CANNOT_RUN.format("it aborted")) from None
            except ImportError as error:
                raise InputError(_CANNOT_RUN.format(str(error).splitlines()[0])) from None
            barren = 0 if found else barren + 1
            if barren == _MOST_BARREN_JOBS:
                raise InputError("No path reaches a car. Check array_m, coverage_m and the lanes.")
            channels += found
            progress(min(len(channels), scene.channels))
    order = np.arange(len(channels)) if scene.motion else rng.permutation(len(channels))
    _write(out, scene, joined([channels[index] for index in order[: scene.channels]]))


def _write(out: Path, scene: Scene, paths: Paths) -> None:
    """Write the paths with the digits that matter, and mark the direct ones in a column `los`."""
    places = np.asarray(paths.positions_m)
    direct_ns = np.linalg.norm(places - scene.array_m, axis=1) / LIGHT_M_PER_S * 1e9
    is_direct = np.abs(paths.delay_ns - direct_ns[paths.channel]) < 1e-3
    known = {name: values for name in _DECIMALS if (values := getattr(paths, name)) is not None}
    rounded = {name: values.round(_DECIMALS[name]) for name, values in known.items()}
    path_csv.write(out, replace(paths, **rounded), {"los": is_direct.astype(int)})


def _choose_llvm() -> None:
    versions = {
        int(match[1]): library
        for pattern in ("*/libLLVM*", "libLLVM*")
        for library in Path("/usr/lib").glob(pattern)
        if (match := re.search(r"libLLVM(?:-|\.so\.)(\d+)", library.name))
    }
    if max(versions, default=0) >= _OLDEST_LLVM:
        os.environ.setdefault("DRJIT_LIBLLVM_PATH", str(versions[max(versions)]))


def _trace_moment(scene: Scene, street: Real, moment: Traffic) -> list[Paths]:
    """Return the paths of each receiver that is reached at one moment of traffic."""
    if not len(moment.receivers):
        return []
    world = _world(scene, street, [moment.vehicles])
    return _solve(scene, world, moment.receivers, np.zeros(len(moment.receivers)))


def _trace_stretch(scene: Scene, street: Real, stretch: Stretch) -> list[Paths]:
    """Return the channels of each step. Moving the lanes is far quicker than building them anew."""
    world, channels = _world(scene, street, stretch.lanes), []
    lanes = [world.get(f"metal-{number}") for number in range(len(stretch.lanes))]
    origins = [np.ravel(lane.position) for lane in lanes]
    for step, time_s in enumerate(stretch.times_s):
        travelled, speeds = stretch.travelled_m[step], stretch.speeds_m_per_s[step]
        places = stretch.antennas + travelled[stretch.antenna_lanes, None] * _ALONG
        covered = np.abs(places[:, 0] - scene.array_m[0]) <= scene.coverage_m
        if not covered.any():
            continue
        for lane, origin, way, speed in zip(lanes, origins, travelled, speeds, strict=True):
            lane.position = (origin + way * _ALONG).tolist()
            lane.velocity = (speed * _ALONG).tolist()
        places, users = places[covered], stretch.users[covered]
        for channel in _solve(scene, world, places, speeds[stretch.antenna_lanes[covered]]):
            own = (places == channel.positions_m).all(axis=1)
            channels.append(replace(channel, users=users[own].astype(str), times_s=time_s[None]))
    return channels


def _world(scene: Scene, street: Real, vehicles: list[Real]) -> Any:
    """Return Sionna's scene, with one object for each group of vehicles."""
    import sionna.rt as rt

    world = rt.load_scene()
    world.frequency = scene.carrier_hz
    solids = [_solid(rt, "metal", number, boxes) for number, boxes in enumerate(vehicles)]
    world.edit(add=[_solid(rt, "concrete", 0, street), *solids])
    world.tx_array = world.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    world.add(rt.Transmitter("array", position=list(scene.array_m)))
    return world


def _solve(scene: Scene, world: Any, places: Real, speeds: Real) -> list[Paths]:
    """Return one channel for each receiver that is reached, with its strongest path first."""
    import sionna.rt as rt

    for name in list(world.receivers):
        world.remove(name)
    for index, (place, speed) in enumerate(zip(places, speeds, strict=True)):
        velocity = (speed * _ALONG).tolist()
        world.add(rt.Receiver(f"car-{index}", position=place.tolist(), velocity=velocity))
    solved = rt.PathSolver()(
        world,
        max_depth=scene.reflections,
        refraction=False,
        samples_per_src=scene.rays,
        seed=scene.seed,
    )
    try:
        paths = traced_paths(solved, positions_m=places.T, roof_antenna=True)
    except InputError:  # no path reaches a car at this moment
        return []
    if scene.only_ahead:
        paths = paths.select(np.flatnonzero(paths.seen_from(90, 0)[:, 1] > 0))
    channels = []
    for index in range(paths.channels):
        own = np.flatnonzero(paths.channel == index)
        own = own[np.argsort(-paths.gain_db[own])]
        own = own[paths.gain_db[own] >= paths.gain_db[own[0]] - scene.dynamic_range_db]
        channels.append(replace(paths.select(own), empty=0, origins=()))
    return channels


def _solid(rt: Any, material: str, number: int, boxes: Real) -> Any:
    import mitsuba as mi

    name, vertices = f"{material}-{number}", boxes[:, _CORNERS, np.arange(3)]
    faces = _TRIANGLES + 8 * np.arange(len(boxes))[:, None, None]
    mesh = mi.Mesh(name, vertex_count=vertices.size // 3, face_count=faces.size // 3)
    buffers = mi.traverse(mesh)
    buffers["vertex_positions"] = vertices.ravel().astype(np.float32)
    buffers["faces"] = faces.ravel().astype(np.uint32)
    buffers.update()
    surface = rt.ITURadioMaterial(f"{name}-surface", material, thickness=0.3)
    return rt.SceneObject(mi_mesh=mesh, name=name, radio_material=surface)
