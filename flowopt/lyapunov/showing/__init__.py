"""A proof written out for a reader, and the bound that follows from it.

The prover's certificate is cut down and verified again (shortening.py). Its unknowns get back the
reader's symbols (glossary.py), its parts are recognised as squares (squares.py) and as named
inequalities (facts.py), and these are gathered into one identity (identity.py). bound.py proves
what follows for f − f*, and writing.py sets both as text or LaTeX.
"""
