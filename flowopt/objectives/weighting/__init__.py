"""The local mean of an objective under a kernel."""
