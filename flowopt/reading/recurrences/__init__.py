"""Algorithms as papers print them: x_{k+1} = y_k - s ∇f(y_k), and so on.

A text passes through these files, in this order:

    lexemes, statements   cut it into equations, and make each term such as x_{k+1} one token
    grammar, equations    read the sides, and find which sequences are vectors
    isolating             solves an equation for the term that it defines
    unrolling             orders one step, and makes a state of each term that it must remember
    starts, points        find where the counter starts, and the first value of each state
    motion                finds the time of a step, the velocity and the energy

`terms` holds what they pass on, `probe` tries a rule on numbers, and `reader` is the way in.
"""

__all__: list[str] = []
