"""Random rule models that use every kind of expression."""

from random import Random

CONSTANTS = ["0", "1", "2", "3", "7", "0.1", "0.3", "(1/3)", "49", "1e-9", "1e18", "p", "0.999", "sqrt(2)", "q[2]"]


class RandomModel:
    def __init__(self, seed):
        self.random = random = Random(seed)
        low = random.randint(-3, 1)
        # A huge domain defeats the compiler's tables and bounds, so that its other paths are taken.
        self.domains = {"x": (0, random.randint(2, 6)), "y": (low, low + random.randint(1, 5))}
        self.declared = self.domains | ({"y": (-(10**14), 10**14)} if seed % 3 == 0 else {})
        self.is_wide, self.is_careless = seed % 4 == 0, seed % 5 == 0

    def number(self, depth):
        pick = self.random.choice
        if depth <= 0:
            return pick([pick(CONSTANTS), "x", "y", "x", "y", "a[1]", "a[2]"])
        a, b = self.number(depth - 1), self.number(depth - self.random.randint(1, 2))
        forms = [f"({a} + {b})", f"({a} - {b})", f"({a} * {b})", f"({a} / (1 + abs({b})))", f"(-{a})", f"{a}^2"]
        forms += [f"({a})^3", f"{pick(['min', 'max'])}({a}, {b})", f"{pick(['floor', 'ceil', 'round', 'abs'])}({a})"]
        forms += [f"mod({a}, {pick(['2', '3', '-2', '0.3'])})", f"(if {self.condition(depth - 1)} then {a} else {b})"]
        forms += [f"sqrt(abs({a}))", f"exp(-min(abs({a}), 40))", f"ln(1 + abs({a}))", "0.9^x", "binomial(x + 2, 2)"]
        forms += ["q[1 + mod(y, 3)]", "a[1 + mod(x, 2)]", "count(a[i] > 0 for i in 1..2)", f"(49 * ({a} / 49))"]
        forms += [f"({a} / {b})", f"log10({a})", "q[x]", f"({a})^y", f"({a})^-1"] * self.is_careless
        return pick(forms)

    def condition(self, depth):
        pick = self.random.choice
        if depth <= 0:
            return pick(["b", "not b", "m = on", "m != idle", "m = n", "x < 2", "y >= 0", "m in {on, off}"])
        a, b = self.condition(depth - 1), self.condition(depth - 1)
        comparison = f"{self.number(depth - 1)} {pick(['=', '!=', '<', '<=', '>', '>='])} {self.number(depth - 1)}"
        return pick([comparison] * 3 + [f"({a} and {b})", f"({a} or {b})", f"not ({a})", "(x = 0 or 6 / x > 2)"])

    def changes(self):
        options = [f"b := {self.condition(1)}", "m := if b then off else n", "n := if m = on then off else on"]
        options += [f"a[1 + mod(x, 2)] := mod(floor({self.number(1)}), 3)"]
        for name, (low, high) in self.domains.items():
            options += [f"{name} := {low} + mod({name} + 1 + round({self.number(2)}), {high - low + 1})"]
        options += [f"wide[{self.random.randint(1, 4)}] := 1000000000000 * mod(x, 2)"] * self.is_wide
        options += [f"x := {self.number(1)}", "a[1] := 0", "n := m"] * self.is_careless
        return "; ".join(self.random.sample(options, self.random.randint(1, 2)))

    def rule(self, number):
        rate = self.number(3) if self.is_careless and number == 3 else f"abs({self.number(3)})"
        share = self.random.choice(["0.25", "1 / (1 + x)", "0.9^x", "0", "1", "p"])
        outcomes = self.random.choice(
            [
                f"do {self.changes()}",
                f"with {share} do {self.changes()} else do {self.changes()}",
                f"with {share} do {self.changes()} with 1 - {share} do nothing",
            ]
        )
        timing = self.random.choice([f"rate {rate}", f"rate 1 + {rate}", f"after 0.5 + {rate}"])
        return f"event e{number} when {self.condition(self.random.randint(0, 3))} {timing} {outcomes}"

    def text(self):
        lines = ["param p = 1 / 7", "param q = [1e-3, 2.5, 1 / 3]", "component a[2] : 0..2 = 0"]
        lines += [
            f"component {name} : {low}..{high} = {self.domains[name][0]}" for name, (low, high) in self.declared.items()
        ]
        lines += ["component b : bool = true", "component m : {idle, on, off} = on", "component n : {off, on} = on"]
        lines += ["component wide[4] : 0..1000000000000 = 0"] * self.is_wide
        lines += [f"measure v = expected({self.number(4)})"]
        return "\n".join(lines + [self.rule(number) for number in range(6)])
