"""Each faulty model sits beside the message that it should get, so that wording is reviewed like code."""

from random import Random

import pytest

import statemodel
from statemodel import bundled

from support import TESTS

FOLDER = TESTS / "faults"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.sam")), ids=lambda path: path.stem)
def test_message(run, monkeypatch, path):
    monkeypatch.chdir(FOLDER)
    assert run("solve", path.name) == (1, "", path.with_suffix(".txt").read_text(encoding="utf-8"))


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_model_gives_an_answer_or_a_diagnostic(seed):
    random, outcomes = Random(seed), set()
    models = [bundled.examples()["duplex"], *sorted(FOLDER.parent.glob("cases/core/[ace]*.sam"))]
    texts = [path.read_text(encoding="utf-8").split(" ") for path in models]
    vocabulary = [word for text in texts for word in text] + list('()[]{},;"^0-') + ["1e300", "t", "..", "[]"]
    for _ in range(150):
        words = list(random.choice(texts))
        at = random.randrange(len(words))
        words[at : at + random.randint(0, 2)] = random.choices(vocabulary, k=random.randint(0, 1))
        try:
            repr(statemodel.loads(" ".join(words)).solve(max_states=500))
            outcomes.add("answer")
        except statemodel.ModelError as failure:
            assert "error: " in str(failure)
            outcomes.add("diagnostic")
    assert outcomes == {"answer", "diagnostic"}
