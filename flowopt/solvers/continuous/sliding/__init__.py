"""Filippov's motion of a flow whose rates jump: across a kink, along it, and off it again.

`field` writes the rates with a weight for the side of each surface, and `reach` says whether a flow
needs that. Where surfaces are met, `sides` chooses the weights. A `mode` is the smooth motion that
follows, and `run` integrates one mode after another. `sight` and `marks` look within each step,
and `rest` says when the run is over.
"""
