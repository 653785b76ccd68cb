"""The radio: at a price of a joule, what power, and how many bits? (22) to (24)."""
