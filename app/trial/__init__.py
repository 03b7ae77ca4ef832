"""A live trial as a state machine: its changes, its history and its committee. Pure, like the core."""
