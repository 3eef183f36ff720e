"""Equations in a paper's notation: what flows and recurrences share, and the reading of flows.

layout      cuts a text into its equations, its heading and the objective that it states
spelling    adds the lexemes of vectors, and gives each name one spelling
vectors     extends the grammar to vectors and matrices, for flows and recurrences
words       adds ∇f, inner products, transposes and inverses to the grammar
products    says what a product means for each pair of scalars, vectors and matrices
settings    keeps the named parameters
linear      solves an equation for an unknown in which it is linear
stated      finds the parameters of an objective that the text states
timing      adds the lexemes of derivatives in time
motion      adds the derivative in time, and reads one equation of a flow
outline     finds which names are states and which are defined, before any formula is read
flows       solves all the equations for their rates
"""

__all__: list[str] = []
