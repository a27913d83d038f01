"""`flexbus dissector`."""

import sys


def command() -> None:
    """Print a Lua dissector with which Wireshark shows FLEX, on any port.

    \b
    Example:
      flexbus dissector > flex.lua
      tshark -X lua_script:flex.lua -r day.pcap -Y 'flex.code == "7203"'
    """
    from flex_schemas.wire._dissector import dissector

    sys.stdout.write(dissector())
