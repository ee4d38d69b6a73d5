"""The register map for people, for a spreadsheet and for programs."""

import csv
import json
import sys
from collections.abc import Iterator
from typing import Any

from rich.console import Console
from rich.table import Table

from foulwatch.results_csv import as_text
from foulwatch.serve.blocks import Blocks
from foulwatch.serve.registers import BLOCK, LAYOUT, UNIT_ID
from foulwatch.site.serve import ModbusServer

_FIRST_INPUT = 300_001  # what PLC programs call input register 0


def _rows(blocks: Blocks) -> Iterator[dict[str, Any]]:
    for exchanger, number in blocks.numbers.items():
        for entry in LAYOUT:
            address = number * BLOCK + entry.offset
            place = {"address": address, "reference": _FIRST_INPUT + address}
            about = {"type": entry.type, "unit": entry.unit, "meaning": entry.meaning}
            yield {"exchanger": exchanger, "name": entry.name, **place, **about}


def as_data(settings: ModbusServer, blocks: Blocks) -> dict[str, Any]:
    server = {"listen": str(settings.listen), "unit_id": UNIT_ID, "table": "input", "order": "ABCD"}
    return server | {"blocks": blocks.numbers, "registers": list(_rows(blocks))}


def print_csv(blocks: Blocks) -> None:
    rows = [row | {"exchanger": as_text(row["exchanger"])} for row in _rows(blocks)]
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def print_map(console: Console, settings: ModbusServer, blocks: Blocks) -> None:
    console.print(
        f"Modbus TCP on {settings.listen}, unit {UNIT_ID}: input registers (function 4), counted "
        "from 0, high word first (ABCD). What is not known is NaN. Act on a figure only while "
        "quality is 1 and the heartbeat moves.\n"
    )
    starts = _table("Exchanger", "Block", "Registers", "In a PLC")
    for name, number in blocks.numbers.items():
        first, last = number * BLOCK, (number + 1) * BLOCK - 1
        references = f"{_FIRST_INPUT + first} to {_FIRST_INPUT + last}"
        starts.add_row(name, str(number), f"{first} to {last}", references)
    layout = _table("Offset", "Name", "Type", "Unit", "Meaning")
    for entry in LAYOUT:
        layout.add_row(f"+{entry.offset}", entry.name, entry.type, entry.unit, entry.meaning)
    console.print(starts, "", layout)
    if blocks.numbers != settings.blocks:
        console.print("\nTo keep these blocks without the state folder, add to serve.modbus:")
        console.print(f"blocks: {json.dumps(blocks.numbers, ensure_ascii=False)}", soft_wrap=True)


def _table(*heads: str) -> Table:
    table = Table(box=None, pad_edge=False)
    for head in heads:
        table.add_column(head, overflow="fold")
    return table
