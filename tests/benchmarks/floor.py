"""The least that does the job: one Modbus read, both networks and one publish a second.

python floor.py MODBUS_PORT MQTT_PORT MODELS_FOLDER
"""

import json
import os
import sys
import time
from pathlib import Path

os.environ |= {"ORT_DISABLE_TELEMETRY": "1", "OPENBLAS_NUM_THREADS": "1"}

import numpy as np
import onnxruntime
from paho.mqtt import client as paho
from pymodbus.client import ModbusTcpClient


def open_network(folder, entry):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(folder / entry["file"], options)
    shape = (1, *([entry["steps"]] if entry["steps"] else []), len(entry["inputs"]))
    inputs = {session.get_inputs()[0].name: np.full(shape, 0.5, np.float32)}
    return lambda: session.run(None, inputs)[0].ravel().tolist()


def main(modbus_port, mqtt_port, folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    ffnn, lstm = (open_network(folder, manifest[name]) for name in ("ffnn", "lstm"))
    device = ModbusTcpClient("127.0.0.1", port=modbus_port)
    broker = paho.Client(paho.CallbackAPIVersion.VERSION2)
    broker.connect("127.0.0.1", mqtt_port)
    broker.loop_start()
    while True:
        registers = device.read_holding_registers(0, count=14).registers
        values = device.convert_from_registers(registers, device.DATATYPE.FLOAT32)
        broker.publish("floor", json.dumps([values, ffnn(), lstm()]), qos=1)
        time.sleep(1 - time.monotonic() % 1)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
