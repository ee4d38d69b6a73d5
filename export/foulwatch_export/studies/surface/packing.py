"""A fitted model as the file that `foulwatch.inference.surface` reads."""

import numpy as np
import onnx
from scipy.spatial import KDTree
from torch import nn

from foulwatch.inference.surface import (
    CARD_KEY,
    CHECKSUM_KEY,
    CHECKSUM_LENGTH,
    Array,
    Card,
    Surface,
    checksum,
    positions,
)
from foulwatch_export.networks import as_tensor
from foulwatch_export.onnx_export import export_onnx
from foulwatch_export.studies.surface.data import Data

_MAX_LANDMARKS = 300
_LEAST_REACH = 0.2  # of an input's range


def pack(
    network: nn.Module,
    kind: str,
    data: Data,
    errors: dict[str, float | None],
    unseen_r2: dict[str, float],
    area: float | None,
) -> Surface:
    points = np.unique(positions(data.inputs, data.x).round(4), axis=0)
    landmarks = _spread_out(points)
    card = Card(
        kind=kind,
        inputs=tuple(data.inputs),
        outputs=tuple(data.outputs),
        error_percent=errors,
        unseen_r2=unseen_r2,
        landmarks=landmarks.tolist(),
        reach=_reach(landmarks, points),
        area=area,
    )
    return Surface(seal(export_onnx(network, as_tensor(data.x)), card))


def seal(network: bytes, card: Card) -> bytes:
    """Protobuf writes the metadata last and in order, so the checksum ends the file."""
    model = onnx.load_from_string(network)
    metadata = {CARD_KEY: card.model_dump_json(), CHECKSUM_KEY: "0" * CHECKSUM_LENGTH}
    onnx.helper.set_model_props(model, metadata)
    content: bytes = model.SerializeToString()
    return content[:-CHECKSUM_LENGTH] + checksum(content)


def _spread_out(points: Array) -> Array:
    """Each next landmark is the point furthest from those so far."""
    chosen, distances = [0], np.full(len(points), np.inf)
    while len(chosen) < min(len(points), _MAX_LANDMARKS):
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return points[chosen]


def _reach(landmarks: Array, points: Array) -> float:
    """About as far as the loneliest of the data lie from one another."""
    tree = KDTree(landmarks)
    spacing = np.percentile(tree.query(landmarks, k=2)[0][:, 1], 95)
    return float(max(1.25 * spacing, 1.25 * tree.query(points)[0].max(), _LEAST_REACH))
