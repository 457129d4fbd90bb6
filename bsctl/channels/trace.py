"""Tracing a street with Sionna RT."""

import importlib.util
import itertools
import multiprocessing
import os
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import numpy as np

from bsctl._support.types import Real
from bsctl.antenna.geometry import LIGHT_M_PER_S
from bsctl.channels.paths import Paths, joined
from bsctl.channels.readers import path_csv
from bsctl.channels.readers.sionna import traced_paths
from bsctl.channels.scene import Scene, Traffic, concrete, traffic
from bsctl.errors import InputError, import_extra

_OLDEST_LLVM = 16
_MOST_BARREN_MOMENTS = 50
_RAYS = 300_000
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
_SIDES = ((0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3))
_TRIANGLES = np.array([t for a, b, c, d in _SIDES for t in ((a, b, c), (a, c, d))])
_CANNOT_RUN = (
    "Sionna RT could not run on this machine: {}.\n"
    f"It needs a CUDA GPU, or LLVM {_OLDEST_LLVM} or newer. On Debian: apt-get install libllvm19, "
    "and set DRJIT_LIBLLVM_PATH to that library if bsctl does not find it."
)


def trace(scene: Scene, out: Path, progress: Callable[[int], None]) -> None:
    """Trace moments of traffic until the scene has its channels, and write them as path CSV."""
    if importlib.util.find_spec("sionna") is None:
        import_extra("sionna.rt", "trace", "Ray tracing")
    rng = np.random.default_rng(scene.seed)
    street = concrete(scene, rng)
    channels: list[Paths] = []
    barren = 0
    # Under an old LLVM, Sionna RT aborts its process, so it gets one of its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _choose_llvm) as tracer:
        while len(channels) < scene.channels:
            try:
                found = tracer.submit(_trace_moment, scene, street, traffic(scene, rng)).result()
            except BrokenProcessPool:
                raise InputError(_CANNOT_RUN.format("it aborted")) from None
            except ImportError as error:
                raise InputError(_CANNOT_RUN.format(str(error).splitlines()[0])) from None
            barren = 0 if found else barren + 1
            if barren == _MOST_BARREN_MOMENTS:
                raise InputError("No path reaches a car. Check array_m, coverage_m and the lanes.")
            channels += found
            progress(min(len(channels), scene.channels))
    order = rng.permutation(len(channels))[: scene.channels]
    _write(out, scene, joined([channels[index] for index in order]))


def _write(out: Path, scene: Scene, paths: Paths) -> None:
    """Write the paths with the digits that matter, and mark the direct ones in a column `los`."""
    places = np.asarray(paths.positions_m)
    direct_ns = np.linalg.norm(places - scene.array_m, axis=1) / LIGHT_M_PER_S * 1e9
    is_direct = np.abs(paths.delay_ns - direct_ns[paths.channel]) < 1e-3
    rounded = Paths(
        channel=paths.channel,
        gain_db=paths.gain_db.round(2),
        phase_deg=paths.phase_deg.round(1),
        delay_ns=paths.delay_ns.round(2),
        azimuth_deg=paths.azimuth_deg.round(3),
        zenith_deg=paths.zenith_deg.round(3),
        positions_m=places.round(2),
    )
    path_csv.write(out, rounded, {"los": is_direct.astype(int)})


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
    import sionna.rt as rt

    world = rt.load_scene()
    world.frequency = scene.carrier_hz
    world.edit(add=[_solid(rt, "concrete", street), _solid(rt, "metal", moment.vehicles)])
    world.tx_array = world.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    world.add(rt.Transmitter("array", position=list(scene.array_m)))
    for index, place in enumerate(moment.receivers):
        world.add(rt.Receiver(f"car-{index}", position=place.tolist()))
    solved = rt.PathSolver()(
        world, max_depth=scene.reflections, refraction=False, samples_per_src=_RAYS, seed=scene.seed
    )
    try:
        paths = traced_paths(solved, positions_m=moment.receivers.T, roof_antenna=True)
    except InputError:  # no path reaches a car at this moment
        return []
    return [_channel(paths, index, scene.dynamic_range_db) for index in range(paths.channels)]


def _channel(paths: Paths, index: int, dynamic_range_db: float) -> Paths:
    """Return one channel's paths, from the strongest down to `dynamic_range_db` below it."""
    own = np.flatnonzero(paths.channel == index)
    own = own[np.argsort(-paths.gain_db[own])]
    own = own[paths.gain_db[own] >= paths.gain_db[own[0]] - dynamic_range_db]
    return Paths(
        channel=np.zeros(len(own), int),
        gain_db=paths.gain_db[own],
        phase_deg=paths.phase_deg[own],
        delay_ns=paths.delay_ns[own],
        azimuth_deg=paths.azimuth_deg[own],
        zenith_deg=paths.zenith_deg[own],
        positions_m=np.asarray(paths.positions_m)[[index]],
    )


def _solid(rt: Any, material: str, boxes: Real) -> Any:
    import mitsuba as mi

    vertices = boxes[:, _CORNERS, np.arange(3)]
    faces = _TRIANGLES + 8 * np.arange(len(boxes))[:, None, None]
    mesh = mi.Mesh(material, vertex_count=vertices.size // 3, face_count=faces.size // 3)
    buffers = mi.traverse(mesh)
    buffers["vertex_positions"] = vertices.ravel().astype(np.float32)
    buffers["faces"] = faces.ravel().astype(np.uint32)
    buffers.update()
    surface = rt.ITURadioMaterial(f"{material}-surface", material, thickness=0.3)
    return rt.SceneObject(mi_mesh=mesh, name=material, radio_material=surface)
