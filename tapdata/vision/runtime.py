"""The packed network files, and OpenVINO to run them."""

import hashlib
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tapdata.errors import TapdataError
from tapdata.kinematics.tracks import Array


def weights(name: str) -> Path:
    path = Path(__file__).with_name("weights") / f"{name}.tflite"
    if not path.is_file():
        raise TapdataError(f"{path} is missing. It is packed when tapdata is built: install tapdata again.")
    return path


@cache
def weights_hash() -> str:
    return hashlib.sha256(weights("palm").read_bytes() + weights("hand").read_bytes()).hexdigest()[:16]


@cache
def _openvino() -> Any:
    """Import OpenVINO without its model converter, which sends a usage event as it loads."""
    blocked = [name for name in ("openvino.tools.ovc", "openvino_telemetry") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(blocked))  # type: ignore[arg-type]
    try:
        import openvino
    finally:
        for name in blocked:
            del sys.modules[name]
    return openvino


def resolve_precision(wanted: str) -> str:
    has_bf16 = "BF16" in _openvino().Core().get_property("CPU", "OPTIMIZATION_CAPABILITIES")
    if wanted == "bf16" and not has_bf16:
        raise TapdataError("this CPU has no bf16. Set tracking.precision in params.yaml to auto or f32.")
    return "bf16" if has_bf16 and wanted != "f32" else "f32"


class Network:
    """One compiled network that takes an 8-bit RGB square."""

    def __init__(self, name: str, precision: str, threads: int) -> None:
        openvino = _openvino()
        core = openvino.Core()
        steps = openvino.preprocess.PrePostProcessor(core.read_model(weights(name)))
        steps.input().tensor().set_element_type(openvino.Type.u8)
        steps.input().preprocess().convert_element_type(openvino.Type.f32).scale(255.0)
        settings = {
            "INFERENCE_PRECISION_HINT": precision,
            "INFERENCE_NUM_THREADS": threads,
            "NUM_STREAMS": 1,
            "ENABLE_CPU_PINNING": False,  # Pinned workers would all choose the first core.
        }
        self._request = core.compile_model(steps.build(), "CPU", settings).create_infer_request()
        self._input = self._request.get_input_tensor().data
        self.size: int = self._input.shape[1]

    def __call__(self, rgb: NDArray[np.uint8]) -> list[Array]:
        self._input[0] = rgb
        return [output[0] for output in self._request.infer().to_tuple()]
