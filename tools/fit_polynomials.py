"""Prints flowopt/backends/llvm/elementary/coefficients.py.

Each polynomial interpolates, at Chebyshev points, what is left of a function once its leading terms
are taken out. Those terms carry most of the value, so the polynomial's own rounding hardly shows.
"""

import textwrap

import mpmath as mp

mp.mp.dps = 80
LOG_RANGE = (3 - 2 * mp.sqrt(2)) ** 2  # of s², where s = (m − 1)/(m + 1) and √½ ≤ m ≤ √2
ANGLE_RANGE = (mp.pi / 4 + 0.001) ** 2  # a large angle may be given the second nearest quadrant


def odd(function, leading=1):
    return lambda z: (function(mp.sqrt(z)) / mp.sqrt(z) - leading) / z


def cosine(z):
    return (mp.cos(mp.sqrt(z)) - 1 + z / 2) / z**2


def exponential(r):
    return (mp.expm1(r) - r) / r**2


def erf(z):
    return mp.erf(mp.sqrt(z)) / mp.sqrt(z) - 1


def erfc(t):
    a = 3 * (1 + t) / (1 - t)
    return (1 + 2 * a) * mp.exp(a * a) * mp.erfc(a) - 1


logarithm = odd(lambda s: 2 * mp.atanh(s), 2)


def logarithm_tail(z):
    return (logarithm(z) - mp.mpf(2) / 3) / z


# The name, what the polynomial P means, the function, its range and the number of coefficients.
FITS = [
    ("SIN", "sin r = r + r³ P(r²)", odd(mp.sin), [0, ANGLE_RANGE], 6),
    ("COS", "cos r = 1 − r²/2 + r⁴ P(r²)", cosine, [0, ANGLE_RANGE], 6),
    ("ATAN", "atan t = t + t³ P(t²)", odd(mp.atan), [0, (mp.sqrt(2) - 1) ** 2], 11),
    ("ASIN", "asin s = s + s³ P(s²)", odd(mp.asin), [0, 0.25], 13),
    ("EXP", "exp r = 1 + r + r² P(r)", exponential, [-mp.ln2 / 2, mp.ln2 / 2], 10),
    ("SINH", "sinh a = a + a³ P(a²)", odd(mp.sinh), [0, 1], 7),
    ("LOG", "2 atanh s = 2s + s³ P(s²)", logarithm, [0, LOG_RANGE], 7),
    ("LOG_TAIL", "2 atanh s = 2s + 2s³/3 + s⁵ P(s²)", logarithm_tail, [0, LOG_RANGE], 8),
    ("ERF", "erf a = a + a P(a²)", erf, [0, 1], 12),
    ("ERFC", "(1 + 2a) exp(a²) erfc a = 1 + P((a − 3)/(a + 3))", erfc, [-1, 25 / 31], 24),
]

print('"""Written by tools/fit_polynomials.py. The constant term of each polynomial is first."""')
print("\n# fmt: off")
for name, meaning, function, interval, count in FITS:
    fitted = mp.chebyfit(function, interval, count)
    points = mp.linspace(*interval, 202)[1:-1]
    error = max(abs(mp.polyval(fitted, point) - function(point)) for point in points)
    numbers = ", ".join(repr(float(c)) for c in reversed(fitted)) + ","
    lines = textwrap.fill(numbers, 100, initial_indent="    ", subsequent_indent="    ")
    print(f"# {meaning}, with P within {float(error):.0e}\n{name} = (\n{lines}\n)")
print("# fmt: on")
