"""Loading PRISM text; and random models, which read the PRISM manual without the product's code."""

import math
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from itertools import product
from operator import add, eq, ge, gt, le, lt, mul, ne, sub
from typing import NamedTuple

import statemodel

CHOICE, IMPLIES, IFF, OR, AND, NOT, EQUALS, ORDER, SUM, PRODUCT, SIGN, ATOM = range(12)
ARITHMETIC = [("+", SUM, add), ("-", SUM, sub), ("*", PRODUCT, mul)]
RELATIONS = [("<", ORDER, lt), ("<=", ORDER, le), (">", ORDER, gt), (">=", ORDER, ge), ("=", EQUALS, eq)]
CONNECTIVES = [("&", AND, min), ("|", OR, max), ("|", OR, max), ("<=>", IFF, eq), ("=", EQUALS, eq), ("!=", EQUALS, ne)]
ROUNDINGS = {"floor": math.floor, "ceil": math.ceil, "round": lambda x: math.floor(x + Fraction(1, 2))}


def load(folder, model, properties=""):
    (folder / "m.sm").write_text(model, encoding="utf-8")
    (folder / "m.props").write_text(properties, encoding="utf-8")
    return statemodel.load(folder / "m.sm", properties=folder / "m.props" if properties else None)


class Term(NamedTuple):
    text: str
    level: int
    value: Callable  # Of a mapping from names to values.

    def at(self, level):
        return self.text if self.level >= level else f"({self.text})"


def literal(text):
    return Term(str(text), ATOM, lambda _: Fraction(text))


def name(text):
    return Term(text, ATOM, lambda values: values[text])


def binary(left, operator, right):
    symbol, level, apply = operator
    text = f"{left.at(level + (symbol == '=>'))} {symbol} {right.at(level + 1)}"
    return Term(text, level, lambda values: apply(left.value(values), right.value(values)))


def call(function, apply, *arguments, is_old=False):
    text = (f"func({function}, " if is_old else f"{function}(") + ", ".join(each.text for each in arguments) + ")"
    return Term(text, ATOM, lambda values: apply(*(each.value(values) for each in arguments)))


def choice(test, yes, no):
    text = f"{test.at(IMPLIES)} ? {yes.at(IMPLIES)} : {no.text}"
    return Term(text, CHOICE, lambda values: (yes if test.value(values) else no).value(values))


class Terms:
    """Expressions that have a value in every state, with no more parentheses than the manual asks for."""

    def __init__(self, random, integers, reals, truths):
        self.random, self.integers, self.reals, self.truths = random, integers, reals, truths

    def integer(self, depth):
        pick, lower = self.random.choice, depth - 1
        match self.random.randrange(8) if depth else None:
            case 0 | 1 | 2:
                return binary(self.integer(lower), pick(ARITHMETIC), self.integer(lower))
            case 3:
                inner = self.integer(lower)
                return Term(f"-{inner.at(ATOM)}", SIGN, lambda values: -inner.value(values))
            case 4:
                return call(*pick(list(ROUNDINGS.items())), self.real(lower), is_old=pick([True, False, False]))
            case 5:
                return call("mod", lambda a, b: a % b, self.integer(lower), literal(pick([2, 3, 5])))
            case 6:
                return call(*pick([("min", min), ("max", max)]), *(self.integer(lower) for _ in range(pick([2, 3]))))
            case 7:
                return choice(self.truth(lower), self.integer(lower), self.integer(lower))
        return pick([*self.integers, literal(self.random.randrange(4))])

    def real(self, depth):
        pick, lower = self.random.choice, depth - 1
        match self.random.randrange(5) if depth else None:
            case 0 | 1:
                return binary(self.real(lower), pick(ARITHMETIC), self.real(lower))
            case 2 | 3:
                divisor = pick([literal(2), literal(4), call("max", max, literal(1), self.integer(lower))])
                return binary(self.real(lower), ("/", PRODUCT, lambda a, b: Fraction(a) / b), divisor)
            case 4:
                return call("pow", pow, self.real(0), literal(pick([0, 2, 3])))
        return pick([*self.reals, *self.integers, literal(pick(["0.5", "2.5e-1", ".75", "1E1"]))])

    def truth(self, depth):
        pick, lower = self.random.choice, depth - 1
        match self.random.randrange(8) if depth else None:
            case 0 | 1 | 2:
                return binary(self.real(lower), pick([*RELATIONS, ("!=", EQUALS, ne)]), self.integer(lower))
            case 3 | 4:
                return binary(self.truth(lower), pick(CONNECTIVES), self.truth(lower))
            case 5:
                return binary(self.truth(lower), ("=>", IMPLIES, le), self.truth(lower))
            case 6:
                inner = self.truth(lower)
                return Term(f"!{inner.at(NOT)}", NOT, lambda values: not inner.value(values))
            case 7:
                return choice(*(self.truth(lower) for _ in range(3)))
        return pick([*self.truths, Term("true", ATOM, lambda _: True)])

    def rate(self):
        lowest = literal(self.random.choice([0, "0.125", "0.5"]))
        return call("max", max, lowest, self.real(2))


class RandomModel:
    """A module, its renamed copy and a third one, with a global variable, formulas and shared actions."""

    def __init__(self, random, top):
        self.random, self.top = random, top
        self.constants = {"K": 1, "L": top, "lam": Fraction(3, 8), "mu": Fraction(5, 2)}
        self.initial = {"g": 0, "x": 1, "b": False, "y": top, "c": False, "z": 0}
        self.terms = terms = Terms(random, list(map(name, "gxyzK")), [name("lam")], [name("b"), name("c")])
        load, busy = terms.integer(2), terms.truth(2)
        terms.integers.append(Term("load", ATOM, load.value))
        terms.truths.append(Term("busy", ATOM, busy.value))
        renaming = {"x": "y", "y": "x", "b": "c", "K": "L", "lam": "mu", "own": "other"}
        first, third = self._commands("x", "b", ["all", "own"]), self._commands("z", None, ["all", "other"])
        self.modules = [(first, {}), (first, renaming), (third, {})]
        self.text = f"""ctmc
const K = 1; const int L = {top}; const double lam = 3/8; const double mu = lam * 20 / 3;
global g : [0..1];
formula load = {load.text};
module one x : [0..{top}] init K; b : bool;\n{self._written(first)}endmodule
module two = one [{", ".join(f"{old}={new}" for old, new in renaming.items())}] endmodule
module three z : [0..{top}];\n{self._written(third)}endmodule
formula busy = {busy.text};
"""

    def _commands(self, counter, flag, actions):
        terms, commands = self.terms, []

        def wrapped(value, size):
            return call("mod", lambda a, b: a % b, value, literal(size))

        for action in ["", "", *actions, *self.random.choices(actions, k=2)]:
            updates = []
            for _ in range(self.random.randint(1, 2)):
                changes = {counter: wrapped(terms.integer(2), self.top + 1)}
                changes |= {flag: terms.truth(1)} if flag else {}
                changes |= {} if action else {"g": wrapped(terms.integer(1), 2)}
                kept = {key: value for key, value in changes.items() if self.random.random() < 0.7}
                updates.append((terms.rate(), kept))
            commands.append((action, terms.truth(3), updates))
        step = {counter: wrapped(binary(name(counter), ARITHMETIC[0], literal(1)), self.top + 1)}
        return [*commands, ("", Term("true", ATOM, lambda _: True), [(name("lam"), step)])]

    @staticmethod
    def _written(commands):
        def update(rate, changes):
            return f"{rate.text} : " + (" & ".join(f"({key}'={each.text})" for key, each in changes.items()) or "true")

        return "".join(
            f"  [{action}] {guard.text} -> {' + '.join(update(*each) for each in updates)};\n"
            for action, guard, updates in commands
        )

    def _moves(self, state):
        """The rates and changes that each module offers for each action."""
        values, offers = self.constants | dict(zip(self.initial, state, strict=True)), {}
        for number, (commands, renaming) in enumerate(self.modules):
            seen = {key: values[renaming.get(key, key)] for key in values}
            for action, guard, updates in commands:
                moves = offers.setdefault(renaming.get(action, action) or number, {}).setdefault(number, [])
                for rate, changes in updates if guard.value(seen) else ():
                    new = {renaming.get(key, key): each.value(seen) for key, each in changes.items()}
                    moves.append((rate.value(seen), new))
        return [together for modules in offers.values() for together in product(*modules.values())]

    def rates(self):
        """{(source, target): rate}, where a state holds the values in the order of `initial`."""
        rates, pending = Counter(), [tuple(self.initial.values())]
        seen = set(pending)
        for state in pending:
            for together in self._moves(state):
                changes = {key: int(value) for _, new in together for key, value in new.items()}
                target = tuple(changes.get(key, old) for key, old in zip(self.initial, state, strict=True))
                if (rate := math.prod(rate for rate, _ in together)) and target != state:
                    rates[state, target] += rate
                    pending += [target] * (target not in seen)
                    seen.add(target)
        return rates
