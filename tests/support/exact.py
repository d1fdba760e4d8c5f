"""Reference answers for small chains, from rational arithmetic and mpmath. It shares no code with the product."""

from fractions import Fraction

import mpmath

mpmath.mp.dps = 400


@mpmath.workdps(40)
def integral(function, edges, **options):
    """To 40 decimal places. A quadrature to all 400 digits takes seconds."""
    return mpmath.quad(function, edges, **options)


def random_rates(random, size, reducible=False, orders=15):
    """{(source, target): rate}, with every state reachable from 0 and rates spread over the orders of magnitude."""

    def rate():
        return Fraction(random.randint(100, 999), 100) * Fraction(10) ** random.randint(4 - orders, 3)

    rates = {(random.randrange(target), target): rate() for target in range(1, size)}
    if not reducible:
        rates |= {(source, random.randrange(source)): rate() for source in range(1, size)}
    for _ in range(random.randint(0, size)):
        rates[tuple(random.sample(range(size), 2))] = rate()
    return rates


def rules(rates, size, name="x"):
    lines = [f"when {name} = {i} rate {rate} do {name} := {j}" for (i, j), rate in rates.items()]
    return f"component {name} : 0..{size - 1} = 0\nevent step_{name} {{\n" + "\n".join(lines) + "\n}\n"


def number(value):
    return mpmath.mpf(value.numerator) / value.denominator if isinstance(value, Fraction) else mpmath.mpf(value)


class ExactChain:
    def __init__(self, rates, size):
        self.rates, self.size = rates, size

    def reach(self, start, allowed):
        found, pending = {start}, [start]
        while pending:
            source = pending.pop()
            new = {j for i, j in self.rates if i == source and j in allowed} - found
            found |= new
            pending += new
        return found

    def exit_rate(self, state, inside=()):
        return sum((rate for (i, j), rate in self.rates.items() if i == state and j not in inside), Fraction(0))

    def occupation(self, states, source, cut=None):
        """Solve x·(-Q) = source on the states by Gauss-Jordan elimination in fractions."""
        states = sorted(states)
        rows = [
            [self.exit_rate(i) if i == j else -self.rates.get((i, j), 0) * (j != cut) for i in states]
            + [source.get(j, 0)]
            for j in states
        ]
        for k in range(len(states)):
            rows[k] = [Fraction(entry) / rows[k][k] for entry in rows[k]]
            for other in set(range(len(states))) - {k}:
                rows[other] = [a - rows[other][k] * b for a, b in zip(rows[other], rows[k], strict=True)]
        return {state: row[-1] for state, row in zip(states, rows, strict=True)}

    def long_run(self):
        everything = range(self.size)
        reach = {state: frozenset(self.reach(state, everything)) for state in everything}
        classes = {found for state, found in reach.items() if all(state in reach[other] for other in found)}
        transient = set(everything).difference(*classes)
        times = self.occupation(transient, {0: 1})
        result = [Fraction(0)] * self.size
        for members in classes:
            weight = sum(times[i] * rate for (i, j), rate in self.rates.items() if i in transient and j in members)
            pin = min(members)
            visits = self.occupation(members, {pin: 1}, cut=pin) if len(members) > 1 else {pin: 1}
            for state in members:
                result[state] = (weight if transient else 1) * Fraction(visits[state]) / sum(visits.values())
        return result

    def life_moments(self, inside):
        """The mean and deviation of the time until the set is left."""
        alive = self.reach(0, inside)
        if not all(any(self.exit_rate(j, inside) for j in self.reach(i, inside)) for i in alive):
            return mpmath.inf, mpmath.inf
        times = self.occupation(alive, {0: 1})
        mean = sum(times.values())
        return mean, mpmath.sqrt(number(2 * sum(self.occupation(alive, times).values()) - mean**2))

    def at(self, time, inside=None):
        """The distribution at a time and its integral, over the paths that stay inside."""
        size = self.size
        block = mpmath.zeros(size + 1)
        for (i, j), rate in self.rates.items():
            if inside is None or i in inside:
                block[i, i] -= number(rate)
                block[i, j] += number(rate) if inside is None or j in inside else 0
        block[size, 0] = 1
        power = mpmath.expm(block * number(time))
        return [power[0, j] for j in range(size)], [power[size, j] for j in range(size)]


def assert_close(measure, truth, tolerance, index=None):
    """The value meets the tolerance, and its stated error covers the real one."""
    value = measure.value if index is None else measure.value[index]
    assert value is not None, measure.reason
    if truth == mpmath.inf:
        assert value == float("inf")
        return
    gap = abs(mpmath.mpf(value) - number(truth))
    assert gap <= tolerance * abs(number(truth)) + 1e-250, (value, float(truth), measure.method)
    assert gap <= measure.error + mpmath.mpf(10) ** -330, (value, float(truth), measure.error, measure.method)
