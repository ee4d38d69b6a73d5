"""Runs a model with numpy alone, for gateways that ONNX Runtime has no wheel or no room for.

Each operator is a function of the node's inputs, with its attributes as keyword arguments, so an
attribute that is not implemented is refused as surely as an unknown operator.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foulwatch.inference.network import Session, Tensor
from foulwatch.inference.onnx_file import Graph, read_graph

# From 13 on `axes` is an input of Squeeze and ReduceSum; later sets are untested.
OPSETS = range(13, 18)

Array = NDArray[Any]
_Step = tuple[Callable[..., Any], list[str], list[str]]


def _sigmoid(x: Array) -> Any:
    return 0.5 + 0.5 * np.tanh(0.5 * x)


def _gemm(a: Array, b: Array, c: Array | None = None, **options: float) -> Any:
    product = (a.T if options.get("transA") else a) @ (b.T if options.get("transB") else b)
    alpha, beta = options.get("alpha", 1), options.get("beta", 1)
    product = product if alpha == 1 else alpha * product
    return product if c is None else product + (c if beta == 1 else beta * c)


def _slice(x: Array, starts: Array, ends: Array, axes: Any = None, steps: Any = None) -> Array:
    index = [slice(None)] * x.ndim
    for n, axis in enumerate(range(len(starts)) if axes is None else axes):
        index[axis] = slice(int(starts[n]), int(ends[n]), None if steps is None else int(steps[n]))
    return x[tuple(index)]


def _reshape(x: Array, shape: Array, allowzero: int = 0) -> Array:
    return x.reshape([n if n or allowzero else x.shape[i] for i, n in enumerate(shape.tolist())])


def _axes(axes: Array | None) -> tuple[int, ...] | None:
    return None if axes is None else tuple(axes.tolist())


def _lstm(
    x: Array,
    w: Array,
    r: Array,
    b: Array | None = None,
    lengths: None = None,
    h0: Array | None = None,
    c0: Array | None = None,
    *,
    hidden_size: int,
) -> tuple[Array, Array, Array]:
    """A forward LSTM over x[step, batch, input]. ONNX orders the gates input, output, forget."""
    if lengths is not None:
        raise ValueError("sequences of unequal length need ONNX Runtime")
    n = hidden_size
    zeros = np.zeros((x.shape[1], n), x.dtype)
    h, c = (zeros if state is None else state[0] for state in (h0, c0))
    drives = x @ w[0].T + (0 if b is None else b[0, : 4 * n] + b[0, 4 * n :])
    history = np.empty((len(x), 1, *zeros.shape), x.dtype)
    for step, drive in enumerate(drives):
        total = drive + h @ r[0].T
        gates = _sigmoid(total[:, : 3 * n])
        c = gates[:, 2 * n :] * c + gates[:, :n] * np.tanh(total[:, 3 * n :])
        h = history[step, 0] = gates[:, n : 2 * n] * np.tanh(c)
    return history, h[None], c[None]


OPERATORS: dict[str, Callable[..., Any]] = {
    "Abs": np.abs,
    "Add": np.add,
    "Concat": lambda *parts, axis: np.concatenate(parts, axis),
    "Constant": lambda value: value,
    "ConstantOfShape": lambda shape, value: np.full(shape.tolist(), value.item(), value.dtype),
    "Div": lambda a, b: np.divide(a, b).astype(a.dtype, copy=False),
    "Exp": np.exp,
    "Expand": lambda x, shape: x * np.ones(shape.tolist(), x.dtype),
    "Gather": lambda x, indices, axis=0: np.take(x, indices.astype(np.intp), axis),
    "Gemm": _gemm,
    "Identity": lambda x: x,
    "LSTM": _lstm,
    "Log": np.log,
    "MatMul": np.matmul,
    "Mul": np.multiply,
    "Neg": np.negative,
    "Pow": lambda x, y: np.power(x, y).astype(x.dtype, copy=False),
    "ReduceSum": lambda x, axes=None, keepdims=1: x.sum(_axes(axes), keepdims=bool(keepdims)),
    "Relu": lambda x: np.maximum(x, 0),
    "Reshape": _reshape,
    "Shape": lambda x: np.array(x.shape, np.int64),
    "Sigmoid": _sigmoid,
    "Slice": _slice,
    "Softplus": lambda x: np.logaddexp(x, 0),
    "Sqrt": np.sqrt,
    "Squeeze": lambda x, axes=None: np.squeeze(x, _axes(axes)),
    "Sub": np.subtract,
    "Tanh": np.tanh,
    "Transpose": lambda x, perm=None: x.transpose(perm),
    "Unsqueeze": lambda x, axes: np.expand_dims(x, tuple(axes.tolist())),
}


def _execute(steps: list[_Step], values: dict[str, Any]) -> None:
    try:
        for function, inputs, outputs in steps:
            result = function(*[values[name] for name in inputs])
            if isinstance(result, tuple):
                values.update(zip(outputs, result, strict=False))
            else:
                values[outputs[0]] = result
    except (TypeError, LookupError, AttributeError) as error:
        raise ValueError(f"the numpy back end cannot run it: {error}") from None


def fold_constants(graph: Graph) -> tuple[dict[str, Any], list[_Step]]:
    """Every value that does not depend on the input, and the steps that are left to run."""
    if graph.opset not in OPSETS:
        raise ValueError(f"the numpy back end runs opsets {OPSETS[0]} to {OPSETS[-1]} only")
    if unknown := {node.operator for node in graph.nodes} - OPERATORS.keys():
        raise ValueError(f"the numpy back end has no operator {', '.join(sorted(unknown))}")
    constants: dict[str, Any] = {"": None, **graph.weights}  # "" is an input left out
    steps = []
    for node in graph.nodes:
        outputs = [name or "(unused)" for name in node.outputs]
        step = (partial(OPERATORS[node.operator], **node.attributes), node.inputs, outputs)
        if all(name in constants for name in node.inputs):
            _execute([step], constants)
        else:
            steps.append(step)
    return constants, list(steps)


def open_session(model: bytes) -> Session:
    """Raises ValueError, as does the session, for a model that cannot be run."""
    graph = read_graph(model)
    constants, steps = fold_constants(graph)
    (name,), (output, *_) = graph.inputs, graph.outputs
    if not any(output in outputs for _, _, outputs in steps):
        raise ValueError("its output does not depend on its input")

    def run(tensor: Tensor) -> Tensor:
        values = {**constants, name: tensor}
        _execute(steps, values)
        result: Tensor = values[output]
        return result

    return run
