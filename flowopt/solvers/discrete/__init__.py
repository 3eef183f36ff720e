"""Running an algorithm.

`machine` writes its loop, which `pauses` when a run may be over. The `judge` then ends the run or
sends it on, with the help of `foresight`. `runner` does this for many runs, and `recording` for one
whose iterates are kept.
"""
