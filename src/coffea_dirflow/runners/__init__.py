"""What the processor needs in order to live in coffea's runners."""
