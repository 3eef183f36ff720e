"""A flow as one compiled loop, with a trajectory in each lane."""
