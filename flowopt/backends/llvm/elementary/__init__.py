"""The functions of the language as arithmetic on all lanes at once, each within a few ulp.

Equal expressions are one node. So a function shares work with its derivative wherever both are
built from the same parts, and neither's value depends on whether the other is computed.
"""
