"""Integrating a flow: in a compiled loop (`lanes`), or by SciPy's solvers (`by_scipy`)."""
