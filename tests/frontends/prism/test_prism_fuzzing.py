"""Damaged PRISM text gives an answer or a diagnostic, and never any other failure."""

import os
import re
from random import Random

import pytest

import statemodel
from statemodel.diagnostics import faults_in

from support.prism_models import load

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "12"))
MODEL = """ctmc
const N = 2; const double lam = 1e-1; const bool spare = true; rate mu = 2.5;
global g : [0..1] init 0;
formula load = x + (b ? 1 : 0);
module one x : [0..N] init N; b : bool;
  [fail] x > 0 & spare -> x * lam : (x'=x-1) & (b'=!b) + pow(lam, 2) : true;
  [] x < N | g = 1 => b -> mu / max(1, load) : (x'=min(x+1, N)) & (g'=mod(g+1, 2));
endmodule
module two = one [x=y, b=c, lam=mu] endmodule
label "up" = x + y > 0;
rewards "cost" x < N : func(floor, 2.5); [fail] b <=> c : log(8, 2); [] true : 2^2; endrewards
"""
PROPERTIES = [
    'const double T = 2; "a": P=? [ "up" U[1,T] x=0 ]; "a" * 2',
    'label "low" = load < 2; formula k = -x; S>=0.5 [ "low" | "deadlock" ] & P<1 [ G<=3 k < 0 ]',
    'R{"cost"}=? [ F !"up" ] / R{1}=? [ C<=N ]',
    'R=? [ I=t ]\nR=? [ C ]\nround(R=? [ S ]) > 1 ? P=? [ F>=1 "init" ] : 0',
]
STRANGERS = """init endinit system dtmc int clock filter Pmax X W R F U t { } ' " . // /* \n \0 ² λ ≤ 0 -1 0.5 1e999
    1e-999 1e99999 99999999999999999999 1/0 "" x' func ceil"""


def tokens(text):
    return re.findall(
        r"""[0-9.]*[0-9](?:e-?[0-9]+)?|\w+'?|"\w*"|<=>|[-=]>|[<>!]=|\.\.|[^ ]""", text.replace("..", " .. ")
    )


def kind(word):
    return word[0].isdigit() or word[0].isalpha() or word[0] == '"', word in "+-*/^", word in "<=>=&|"


def damaged(random, text):
    words = tokens(text)
    supply = tokens(MODEL + " ".join(PROPERTIES)) + STRANGERS.split(" ") * 2
    supply = list(filter(None, supply))
    for _ in range(random.choice([1, 1, 1, 2, 3])):
        at = random.randrange(len(words))
        match random.randrange(8):
            case 0:
                del words[at : at + random.randint(1, 3)]
            case 1:
                words.insert(at, random.choice(supply))
            case 2:
                words[at:at] = words[at : at + random.randint(1, 12)] * random.choice([1, 1, 200])
            case 3:
                words = words[:at]
            case _:  # A word of the same kind often gets past the grammar.
                words[at] = random.choice([each for each in supply if kind(each) == kind(words[at])])
        words = words or [";"]
    return " ".join(words)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_damaged_text(tmp_path, seed):
    random, answered, refused = Random(seed), 0, 0
    for turn in range(60):
        model, properties, measures = MODEL, random.choice(PROPERTIES), None
        if turn % 2:
            model = damaged(random, model)
        elif turn % 10:
            properties = damaged(random, properties)
        elif turn:
            measures = damaged(random, random.choice([*PROPERTIES[2:], "m = mttf(up)", 'p = S=? [ "up" ]']))
        print(model, properties, measures, sep="\n")
        try:
            result = load(tmp_path, model, properties).solve([0, 1], measures=measures, max_states=100)
        except statemodel.ModelError as failure:
            assert all(
                each.span or re.search("measures takes|not a text file|states|holds no", each.message)
                for each in faults_in(failure)
            )
            refused += bool(str(failure))
        else:
            assert all(each.value is not None or each.reason for each in result.values())
            answered += bool(str(result))
    assert answered and refused
