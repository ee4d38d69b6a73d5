"""Runs a model in ONNX Runtime. No other module may import onnxruntime."""

import os
import threading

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
    return _BoundSession(session).run


class _BoundSession:
    """Keeps the buffers of the last shape bound to the session, which saves a third of a run."""

    def __init__(self, session: onnxruntime.InferenceSession) -> None:
        self._session, self._binding = session, session.io_binding()
        (self._input_name,) = (port.name for port in session.get_inputs())
        self._output_name = session.get_outputs()[0].name
        self._buffers: tuple[Tensor, Tensor] | None = None
        self._lock = threading.Lock()

    def run(self, tensor: Tensor) -> Tensor:
        try:
            with self._lock:
                if self._buffers is None or self._buffers[0].shape != tensor.shape:
                    return self._run_and_bind(tensor)
                given, result = self._buffers
                given[...] = tensor
                self._session.run_with_iobinding(self._binding)
                return result.copy()
        except _ERRORS as error:
            raise ValueError(str(error)) from None

    def _run_and_bind(self, tensor: Tensor) -> Tensor:
        result: Tensor = self._session.run([self._output_name], {self._input_name: tensor})[0]
        self._buffers = tensor.copy(), result.copy()
        given, taken = map(onnxruntime.OrtValue.ortvalue_from_numpy, self._buffers)
        self._binding.bind_ortvalue_input(self._input_name, given)
        self._binding.bind_ortvalue_output(self._output_name, taken)
        return result
