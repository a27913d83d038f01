"""Carries TCP between the parts on loopback, so that any one can be cut off.

`links.json` lists [port, target port, caller, callee]. While `NAME.cut` exists, what is sent to or by NAME is
held, and it arrives late when the file goes.
"""

import asyncio
import json
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path


class Switchboard:
    def __init__(self):
        self.cut = set()

    async def serve(self, folder):
        for port, target, *ends in json.loads((folder / "links.json").read_text()):
            await asyncio.start_server(partial(self._connect, target, set(ends)), "127.0.0.1", port)
        while True:
            self.cut = {path.stem for path in folder.glob("*.cut")}
            await asyncio.sleep(0.1)

    async def _connect(self, target, ends, reader, writer):
        try:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", target)
        except OSError:
            return writer.close()
        await asyncio.gather(self._pump(reader, far_writer, ends), self._pump(far_reader, writer, ends))

    async def _pump(self, reader, writer, ends):
        with suppress(OSError):
            while data := await reader.read(1 << 18):
                while ends & self.cut:
                    await asyncio.sleep(0.1)
                writer.write(data)
                await writer.drain()
        writer.close()


if __name__ == "__main__":
    asyncio.run(Switchboard().serve(Path(sys.argv[1])))
