"""A microphone: the process that records it, and the gateway that sends its levels."""
