"""A seeded run of overlapping faults against the real daemon, and the verdict on it."""

import contextlib
import random
import resource
import time
from collections import Counter
from dataclasses import replace

from foulwatch.store.reader import read_history
from foulwatch.store.rows import kind_of
from foulwatch_sim import GRADES, STEADY, simulate, sugar_heater
from foulwatch_sim.registers import plain_map
from tests.support.common import require_tool
from tests.support.gateway import Rig
from tests.support.sinks import Relay, strict_broker_faults

NOISE = 0.03  # of K_f: several standard deviations of a single sample
WIRES = ("rtu", "tcp")
_TIMEOUT = 0.2
_FULL = 4096
_STORE_LOG = ("cannot store results", "results are stored again")


@contextlib.contextmanager
def _setting(owner, name, value):
    sound = getattr(owner, name)
    setattr(owner, name, value)
    yield
    setattr(owner, name, sound)


class FaultRun(Rig):
    """Unlike exchangers behind one converter: a reply given to the wrong request gives a wrong K.

    Two are in one unit, and the third in another. In TCP the converter renews a late reply's ids.
    """

    def __init__(self, folder, wire="rtu"):
        unbiased = replace(GRADES["good"], accuracy=(0, 0))
        still = {"load": STEADY, "grade": unbiased, "sample": 0.1, "cycle_h": 1e4}
        ks = {"a": 2400, "b": 1500, "c": 1900}
        plants = [sugar_heater(name=name, k_clean=k, **still) for name, k in ks.items()]
        registers = [
            replace(r, address=r.address + 1000 * number, unit_id=1 + number // 2)
            for number, plant in enumerate(plants)
            for r in plain_map(plant)
        ]
        super().__init__(folder, *plants, registers=registers)
        self.server.rtu = wire == "rtu"
        self.server.faults.renews_header, self.server.faults.late_by = True, 1.5 * _TIMEOUT
        self.relay = self.enter_context(Relay(self.broker.port))
        self.write_site(
            device={**self.server.device, "timeout": f"{_TIMEOUT} s"},
            registers=registers,
            mqtt={**self.mqtt, "port": self.relay.port, "commands": True},
        )
        for plant in plants:
            self.devices.follow((row.readings for row in simulate(plant)), plant.name)
        self.faults = Counter()
        self._disk_is_full = False
        self._killed_on_full_disk = 0

    @contextlib.contextmanager
    def kill(self):
        self.daemon.kill()
        # The daemon tries a failed disk again only after a while, so its log has the last word.
        failed, recovered = (self.daemon.log.rfind(text) for text in _STORE_LOG)
        self._killed_on_full_disk += self._disk_is_full or failed > recovered
        self.start(prefix=[require_tool("prlimit"), f"--fsize={_FULL}:"] * self._disk_is_full)
        yield

    @contextlib.contextmanager
    def broker_restart(self):
        self.broker.stop()
        yield
        self.broker.start()

    @contextlib.contextmanager
    def cut_broker_link(self):
        self.relay.cut_after_bytes = 3000
        yield
        self.relay.cut_after_bytes = None

    @contextlib.contextmanager
    def cut_field_link(self):
        self.server.link_down()
        yield
        self.server.link_up()

    @contextlib.contextmanager
    def dead_unit_behind_gateway(self):
        with (
            _setting(self.server.faults, "gateway_wait", 2 * _TIMEOUT),
            _setting(self.devices.units[2], "dead", True),
        ):
            yield

    @contextlib.contextmanager
    def long_exception(self):
        with (
            _setting(self.server.faults, "long_exceptions", True),
            _setting(self.devices.units[2], "exception", 4),
        ):
            yield

    @contextlib.contextmanager
    def _one_reply(self, fault):
        setattr(self.server.faults, fault, getattr(self.server.faults, fault) + 1)
        yield

    @contextlib.contextmanager
    def _lost_frame_of_strict_meter(self):
        with _setting(self.devices.units[1], "whole_values", True), self._one_reply("lost"):
            yield

    @contextlib.contextmanager
    def _slow_late_reply(self):
        with _setting(self.server.faults, "trickle", True), self._one_reply("late"):
            yield

    @contextlib.contextmanager
    def full_disk(self):
        self._limit_files(_FULL)
        yield
        self._limit_files(resource.RLIM_INFINITY)

    def _limit_files(self, size):
        resource.prlimit(self.daemon.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
        self._disk_is_full = size == _FULL

    def kinds(self, rng):
        """By name, what starts each fault. Closing its result ends the fault."""
        wire, unit = self.server.faults, self.devices.units[1]
        misfits = [
            (wire, "reply_unit_id", 0), (wire, "spare_byte", True), (wire, "transaction_shift", 1),
            (wire, "transaction_shift", -1), (unit, "wide_registers", True),
        ]  # fmt: skip
        plain = [
            self.kill, self.broker_restart, self.cut_broker_link, self.cut_field_link,
            self.full_disk, self.dead_unit_behind_gateway, self.long_exception,
        ]  # fmt: skip
        return {fault.__name__: fault for fault in plain} | {
            **strict_broker_faults(self.relay),
            "late_reply": self._slow_late_reply,
            "withheld_reply": lambda: self._one_reply("withheld"),
            "acknowledge": lambda: self._one_reply("acknowledged"),
            "lost_frame": self._lost_frame_of_strict_meter,
            "no_merging": lambda: _setting(
                unit, "merged_reads", rng.choice(["silence", "hang-up"])
            ),
            "misfit_reply": lambda: _setting(*rng.choice(misfits)),
        }

    def inflict(self, count, seed, pace=1.0):
        """Each round has every kind of fault once. A fault stands through up to three others.

        `pace` is the mean time between faults, in seconds.
        """
        rng = random.Random(seed)
        kinds = self.kinds(rng)
        standing, order = {}, []
        self.start()
        self.more_results()
        for step in range(count):
            order = order or rng.sample(list(kinds), len(kinds))
            fault = order.pop()
            for kind in [k for k, (until, _) in standing.items() if until <= step or k == fault]:
                standing.pop(kind)[1].close()
            standing[fault] = step + rng.randint(1, 4), contextlib.ExitStack()
            standing[fault][1].enter_context(kinds[fault]())
            self.faults[fault] += 1
            time.sleep(pace * rng.uniform(0.2, 1.8))
        for _, healing in standing.values():
            healing.close()

    def verdict(self):
        """Asserts the promises once the backlog is delivered, and returns what was counted."""
        for plant in self.plants:
            self.daemon.wait_for(
                lambda name=plant.name: self.more_results(1, name)[-1]["quality"] != "bad",
                "readings to come back",
            )
            last = self.more_results(exchanger=plant.name)[-1]["seq"]
            self.daemon.wait_for(
                lambda name=plant.name, last=last: any(r.seq >= last for r in self.stored(name)),
                "the disk to recover",
            )
        stored = list(read_history(self.state_dir))
        self.daemon.wait_for(lambda: self._holds(stored), "every stored message")
        assert self.daemon.stop() == 0
        counts = Counter(stored=len(stored), kills_on_full_disk=self._killed_on_full_disk)
        for plant in self.plants:
            counts += self._judge(plant)
        assert self.validate_messages() >= {"result", "meta", "health"}
        assert not self.devices.writes
        assert not list(self.state_dir.glob("corrupt*"))
        return counts

    def _holds(self, stored):
        held = {
            (plant.name, kind, message["seq"]): message
            for plant in self.plants
            for kind in ("history", "event")
            for message in self.received(kind, plant.name)
        }
        found = [held.get((r.exchanger, kind_of(r), r.seq)) for r in stored]
        assert all(m is None or m == r.to_message() for m, r in zip(found, stored, strict=True))
        return None not in found

    def _judge(self, plant):
        history = self.received("history", plant.name)
        by_seq = {message["seq"]: message for message in history}
        for kind in ("history", "event"):
            seqs = [message["seq"] for message in self.received(kind, plant.name)]
            assert seqs == sorted(seqs), f"{kind} came out of order"
        for state in self.received("state", plant.name):
            assert by_seq.get(state["seq"], state) == state
        truth = next(simulate(plant)).truth.k_f
        errors = [abs(m["k_f"] / truth - 1) for m in history if m["quality"] == "good"]
        assert errors, "no result was good"
        assert max(errors) < NOISE
        # Only a result that no disk could hold may be missing, and only after a kill.
        missing = max(by_seq) - len(by_seq)
        gaps = sum(seq > 1 and seq - 1 not in by_seq for seq in by_seq)
        assert gaps <= self._killed_on_full_disk
        repeats = len(self.subscriber.on(self.topic("history", plant.name))) - len(history)
        return Counter(received=len(history), good=len(errors), repeats=repeats, missing=missing)
