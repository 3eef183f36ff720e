"""All reading of users' text: one grammar, with a vocabulary for each use. Nothing is evaluated.

A formula passes through these files, in this order:

    lexemes       cleans look-alike characters, and cuts the text into its smallest pieces
    tokens        gives each piece one spelling, however it was typed or typeset
    cursor        keeps the place among the tokens, and the brackets that are open there
    scope         says what a name stands for, with the help of glued, stars and builtins
    grammar       builds the expression, with calls for functions and constants for numbers
    sums          reads sums and products over an index, with ranges, and entries for subscripts
    doubts        finds what may have been meant in another way

Other packages call `reader` with one of the `vocabularies`. What lists formulas, numbers or names
is cut into `phrases` of the same lexemes, by `names`, `numbers` and `options`.

A new function is a row of `builtins.BUILTINS`. A new sign is an alternative of `lexemes.LEXEME`.
A new kind of factor is a branch of `Parser.atom` and an entry of `tokens.FACTOR_STARTS`. A new kind
of statement is a method of `Parser` like `relation`, with a function in `reader`.

A notation that only one use has extends the grammar in subclasses, which `reader.parsed` runs:
`Text.own_lexeme` adds lexemes, `Parser.atom` with `factor_starts` a kind of factor, and
`Parser.postfix` a mark after a factor.
"""

__all__: list[str] = []
