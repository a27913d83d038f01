"""What is behind `flexbus load-prices` and `flexbus ack`."""
