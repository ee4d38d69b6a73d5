"""The Modbus TCP server. It knows functions 3 and 4, which read the same registers, and no other.

pymodbus decodes each request and builds each reply. Its own listener is not used: that has no
limit on connections or time, believes any stated length, and carries out writes and diagnostics.
"""

import asyncio
import struct

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse, ReadInputRegistersResponse

from foulwatch.serve.blocks import Blocks
from foulwatch.serve.board import Board, State
from foulwatch.serve.listener import REQUEST_S, Client, Listener
from foulwatch.serve.registers import BLOCK, UNIT_ID, Subject, block
from foulwatch.site.serve import ModbusServer

IDLE_S = 600.0  # a control system may poll seldom

# From the Modbus Application Protocol 1.1b3, and the guide to Modbus on TCP/IP 1.0b.
_HEADER = struct.Struct(">HHH")  # transaction, protocol, and the length of the rest
_LENGTHS = range(2, 255)
_READ_LENGTH = 5
_MOST_REGISTERS = 125
_THE_SERVER_ITSELF = 0xFF
_REPLIES: dict[int, type[ModbusPDU]] = {
    3: ReadHoldingRegistersResponse,
    4: ReadInputRegistersResponse,
}


class Registers:
    def __init__(self, settings: ModbusServer, board: Board, blocks: Blocks) -> None:
        self._board = board
        self._names = {number: name for name, number in blocks.numbers.items()}
        self._end = BLOCK * (max(blocks.owners) + 1)
        self._requests = DecodePDU(is_server=True)
        self._framer = FramerSocket(self._requests)
        self.listener = Listener("serve.modbus", settings.listen, self._talk, allow=settings.allow)

    async def _talk(self, client: Client) -> None:
        while True:
            async with asyncio.timeout(IDLE_S):
                frame = await client.reader.readexactly(1)
            async with asyncio.timeout(REQUEST_S):
                frame += await client.reader.readexactly(_HEADER.size - 1)
                _, protocol, length = _HEADER.unpack(frame)
                if protocol or length not in _LENGTHS:
                    return  # this is not Modbus, and no later frame could be found in it
                frame += await client.reader.readexactly(length)
            _, unit_id, transaction, request = self._framer.decode(frame)
            reply = self._reply(unit_id, request)
            reply.dev_id, reply.transaction_id = unit_id, transaction
            client.is_proven |= not reply.isError()
            await client.send(self._framer.buildFrame(reply))

    def _reply(self, unit_id: int, data: bytes) -> ModbusPDU:
        function = data[0]
        if unit_id not in (UNIT_ID, _THE_SERVER_ITSELF):
            return ExceptionResponse(function, ExcCodes.GATEWAY_NO_RESPONSE)
        if function not in _REPLIES:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        request = self._requests.decode(data) if len(data) == _READ_LENGTH else None
        if request is None or not 1 <= request.count <= _MOST_REGISTERS:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        if request.address + request.count > self._end:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_ADDRESS)
        return _REPLIES[function](registers=self._read(request.address, request.count))

    def _read(self, address: int, count: int) -> list[int]:
        """A block without an exchanger reads as one without a result."""
        first, offset = divmod(address, BLOCK)
        registers: list[int] = []
        for number in range(first, (address + count - 1) // BLOCK + 1):
            name = self._names.get(number)
            state = self._board.state(name) if name else State()
            registers += block(Subject(name or "", state, self._board.heartbeat))
        return registers[offset : offset + count]
