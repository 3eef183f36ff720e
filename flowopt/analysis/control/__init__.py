"""The optimal control problem, discrete and continuous."""
