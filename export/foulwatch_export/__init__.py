"""Offline work: data sets, training, ONNX export, evaluation and studies."""
