"""What the data is: wire layouts, events, records, identification codes, market rules, captures."""
