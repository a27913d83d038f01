"""What the journal has shown. It is all that is stored of the feed; nothing here judges an issue or a day."""
