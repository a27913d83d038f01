"""What a bridge keeps in its state directory."""
