"""What it costs to read one exchanger from an OPC UA server or from topics, and not from Modbus."""

import contextlib
import threading

from foulwatch.site.units import parse_unit
from foulwatch_sim import plain_map, site_document, to_yaml
from tests.benchmarks.harness import Gateway, Row, copy_state, require_real_work, scratch, watch
from tests.support.mid_cycle import MidCycle
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.opcua import Plant
from tests.support.tags import KINDS, node, topic

SETTLING, SECONDS = 10, 60


def costs():
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        folder, plant = enter(scratch()), enter(MidCycle())
        broker, server = enter(Mosquitto(folder)), enter(Plant(folder))
        client = enter(Subscriber(broker.port, "foulwatch/#"))
        (heater,), mqtt = plant.plants, {"host": "127.0.0.1", "port": broker.port}
        units = {register.signal: register.unit for register in plain_map(heater)}

        def send():
            for name, si in plant.noisy(plant.last_values[heater.name]).items():
                value = parse_unit(units[name], *KINDS).from_si(si)
                server.set(name, value)
                client.publish(f"plant/{name}", value)

        def play():
            while not over.wait(1.0):
                send()

        def gateway(name, devices=None, place=None):
            path = copy_state(folder, plant, broker, name, interval="1 s")
            if devices:
                keys = {"site": name, "state_dir": name, "interval": "1 s", "mqtt": mqtt}
                document = site_document(heater, device=plant.server.device) | keys
                signals = {name: {"unit": unit} | place(name) for name, unit in units.items()}
                document["exchangers"][heater.name]["signals"] = signals
                path.write_text(to_yaml(document | {"devices": devices}))
            return enter(Gateway(path))

        send()
        over, player = threading.Event(), threading.Thread(target=play)
        player.start()
        stack.callback(player.join)
        stack.callback(over.set)
        encrypted = {"url": server.url, **server.security}
        gateways = {
            "modbus": gateway("modbus"),
            "opcua": gateway("opcua", {"dcs": {"opcua": encrypted}}, node),
            "mqtt": gateway("mqtt", {"uns": {"mqtt": dict(mqtt)}}, topic),
        }
        for one in gateways.values():
            one.wait_until_ready()
        watch(gateways.values(), SETTLING)
        client.messages.clear()
        modbus, opcua, topics = watch(gateways.values(), SECONDS)
        for name in gateways:
            require_real_work(client.on(f"foulwatch/{name}/+/history"), SECONDS // 2)

    def row(measure, own, most):
        more = own.resident - modbus.resident
        cpu = f"{60 * own.cores:.2f} s against {60 * modbus.cores:.2f} s of CPU a minute"
        return Row(measure, f"at most {most} MiB more", f"{more:+.1f} MiB; {cpu}", more <= most)

    return [
        row("OPC UA signals, encrypted, in place of Modbus", opcua, 50),
        row("MQTT signals in place of Modbus", topics, 2),
    ]
