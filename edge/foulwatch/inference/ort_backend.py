"""Runs a model in ONNX Runtime. No other module may import onnxruntime."""

import os

# It sends telemetry and writes a device id unless this is set before the import.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime
from onnxruntime.capi import onnxruntime_pybind11_state as _state

from foulwatch.inference.network import Session, Tensor

# Its errors share no base class but Exception.
_ERRORS: tuple[type[Exception], ...] = (
    RuntimeError,
    *(e for e in vars(_state).values() if isinstance(e, type) and issubclass(e, Exception)),
)


def open_session(model: bytes) -> Session:
    """Raises ValueError, as does the session, for a model that cannot be run."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4
    try:
        session = onnxruntime.InferenceSession(
            model, options, providers=["CPUExecutionProvider"], enable_fallback=0
        )
    except _ERRORS as error:
        raise ValueError(str(error)) from None
    (name,) = (port.name for port in session.get_inputs())
    outputs = [session.get_outputs()[0].name]

    def run(tensor: Tensor) -> Tensor:
        try:
            result: Tensor = session.run(outputs, {name: tensor})[0]
        except _ERRORS as error:
            raise ValueError(str(error)) from None
        return result

    return run
