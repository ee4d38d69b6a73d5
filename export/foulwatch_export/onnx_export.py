"""From PyTorch to ONNX and back."""

import io
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from foulwatch.errors import FoulwatchError
from foulwatch.inference import numpy_backend, ort_backend
from foulwatch.inference.onnx_file import read_graph

OPSET = 17
_PARITY_TOLERANCE = 1e-4


def export_onnx(network: nn.Module, examples: Tensor) -> bytes:
    """The network as an ONNX file that gives its numbers in both back ends.

    `examples` are real inputs, [row, input] or [row, step, input].
    """
    network.eval()
    file = io.BytesIO()
    free_axes = {0: "batch", 1: "step"} if examples.ndim == 3 else {0: "batch"}
    with warnings.catch_warnings():
        # It warns that it is deprecated, and of LSTM batch sizes, which the check below covers.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network,
            (examples[:1],),
            file,  # type: ignore[arg-type]
            input_names=["x"],
            output_names=["y"],
            dynamic_axes={"x": free_axes, "y": {0: "batch"}},
            opset_version=OPSET,
            # The newer exporter has frozen the sequence length without a word.
            dynamo=False,
            # Unfolded weights keep their names, by which load_weights finds them.
            do_constant_folding=False,
        )
    check_parity(network, file.getvalue(), examples)
    return file.getvalue()


def check_parity(network: nn.Module, model: bytes, examples: Tensor) -> None:
    """Compares both back ends with PyTorch at two batch sizes and, for sequences, two lengths."""
    batches = [examples[:1], examples[:64]]
    if examples.ndim == 3:
        batches += [batch[:, examples.shape[1] // 2 :] for batch in batches]
    with torch.no_grad():
        expected = [network(batch).numpy() for batch in batches]
    tolerance = _PARITY_TOLERANCE * np.abs(expected[1]).max(0).clip(1e-2)
    for backend in (ort_backend, numpy_backend):
        session = backend.open_session(model)
        for batch, wanted in zip(batches, expected, strict=True):
            given = session(np.ascontiguousarray(batch.numpy()))
            if given.shape != wanted.shape or not (np.abs(given - wanted) <= tolerance).all():
                raise FoulwatchError(
                    f"the exported network differs from PyTorch in {backend.__name__} for inputs "
                    f"of shape {tuple(batch.shape)}; check that torch is the pinned version"
                )


def load_weights(network: nn.Module, model: bytes) -> None:
    """Gives a network the weights of its export. Raises ValueError if they are another's."""
    stored, _ = numpy_backend.fold_constants(read_graph(model))
    state = network.state_dict()
    for name, tensor in state.items():
        if name in stored and stored[name].shape == tensor.shape:
            state[name] = torch.tensor(stored[name])
        else:
            raise ValueError(f"it holds no weights for {name}")
    network.load_state_dict(state)
