"""Vectors and matrices in an objective. They are read into sums over their entries.

    arrays      a vector or a matrix as a shape and a formula for its entries
    products    the matrix product, and what each sign of multiplication means
    functions   norms, sums and the other functions of a whole array
    words       the further lexemes, such as ᵀ and ⟨
    parser      the grammar with these, of which `calls` has norms and functions
    subscripts  rows and entries within a sum over an index
    unknowns    which names are vectors, and how long
    reader      the way in for text
    symbolic    the way in for SymPy

A new function of arrays is a row of `functions.OF_ARRAYS`.
"""
