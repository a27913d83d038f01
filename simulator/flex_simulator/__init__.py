"""The exchange: scapy layers, scenarios, faults, sending and replay."""
