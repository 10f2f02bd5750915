"""The default comparison of texts. The cases are model-labelled."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tripgate.routing.rounds.texts.compare import same_answer

CAPITAL = "What is the capital of France?"
# A question, an answer, and the answers that are the same, that are different, and that cannot be told.
CASES = [
    (
        CAPITAL,
        "The capital of France is Paris.",
        [
            "Paris",
            "It's **Paris**.",
            "The answer is paris.",
            "Paris is France's capital.",
            "Paris, not Lyon.",
            "Sure! The capital is Paris, which lies on the Seine. It is home to the Louvre and 2 million people.",
        ],
        [
            "The capital of France is Lyon.",
            "lyon",
            "The capital of France is not Paris.",
            "It isn't Paris.",
            "Lyon. It is a lovely city on the Rhone.",
        ],
        [
            "Paris or Lyon",
            "Lyon, not Paris.",
            "Lyon, which is south of Paris.",
            "The capital of France is",
            "I don't know.",
            "Париж",
            "Paris. Wait, it is Lyon.",
            "Paris. The capital of France is Lyon.",
            "Paris, Lyon, Nice",
            "Near Paris",
            "Paris. " + "It is large. " * 400,
        ],
    ),
    # Names.
    (
        "Who is the mayor of Elmford?",
        "Ada Marsh",
        ["The current mayor of Elmford is Ada Marsh.", "Marsh", "Dr Ada Marsh"],
        ["Tom Reed", "Tom Reed is the current mayor."],
        ["Ada Louise Marsh", "Ada Reed", "It is Ada Marsh or Tom Reed.", "It is no longer Ada Marsh."],
    ),
    ("Who wrote No Room for Herons?", "Ada Marsh", ['Ada Marsh wrote "No Room for Herons".'], [], []),
    ("who sings don't wake me", "Ada Marsh", ['Ada Marsh sings "Don\'t Wake Me".'], [], []),
    ("Who leads the choir?", "David Marsh Jnr", [], [], ["Dave Marsh", "David Marsh Jr.", "Dave"]),
    ("Who was beheaded?", "Charles I", ["It was Charles I."], [], ["Charles II"]),
    ("Who painted it?", "Monet", ["It was painted by Monet in 1872."], ["Renoir, in 1872"], ["Monnet"]),
    ("Where is the mill?", "Bergen, Vestland", [], ["Oslo"], ["The mill is in Bergen, Norway."]),
    ("Which state is Charleston the capital of?", "West Virginia", [], ["Ohio"], ["Virginia", "WV"]),
    ("What is the chemical symbol of gold?", "Au", ["The symbol is Au."], ["Ag", "It is As."], ["Gold"]),
    ("Which gas do plants take in?", "Carbon dioxide", ["They take in carbon dioxide."], [], ["CO2"]),
    ("What is the fastest animal?", "Cheetah", ["The cheetah."], ["The lion."], ["Maybe the lion."]),
    # Numbers, units and dates.
    (
        "How many legs has a spider?",
        "8",
        ["A spider has eight legs."],
        ["six", "It has 6 legs.", "-8"],
        ["huit"],
    ),
    (
        "What is 1200 + 34?",
        "1234",
        ["1,234", "1 234", "1200 + 34 = 1234", "one thousand two hundred and thirty-four"],
        ["1,235", "1200 + 34 = 1244"],
        ["1.234", "about 1230"],
    ),
    ("What is 2E3 + 1?", "2001", ["2,001"], ["2002"], []),
    ("What is 290 + 290?", "The sum is 580.", ["The sum is 580"], ["The sum is 581."], []),
    ("What is 2 * 1?", "2", ["2 * 1 = 2"], ["2 * 1 = 3"], []),
    ("What is pi?", "3.14", ["3,14"], ["3.15", "4.14"], ["3.14159"]),
    ("What are the odds?", "1 in 10", ["one in ten"], ["1 in 20"], ["1"]),
    ("How many live there?", "2.5 million", ["2,500,000", "2500k"], ["2.5 billion", "3.5 million"], ["2.5m"]),
    ("What did it sell for?", "$30m", ["$30 million", "30 million dollars"], ["$30bn", "$30"], ["€30m"]),
    (
        "How long is the track?",
        "5 km",
        ["5,000 metres", "5km", "five kilometers"],
        ["5 miles", "6 km", "5 m"],
        ["3.1 miles", "5000"],
    ),
    ("How long is the film?", "90 minutes", ["1.5 hours"], ["2 hours"], ["1 hour 30 minutes"]),
    ("At what temperature does water boil?", "100 °C", ["100 degrees Celsius"], ["90°C"], ["212 °F"]),
    ("When did the war end?", "1945", ["nineteen forty-five"], ["It ended in 1944."], ["In the 1940s"]),
    (
        "When did Apollo 11 land?",
        "July 20, 1969",
        ["1969-07-20", "On the 20th of July, 1969.", "20 Jul 1969", "1969"],
        ["July 21, 1969", "20 June 1969", "1970"],
        ["07/20/1969", "It came down in 1969, after 4 orbits."],
    ),
    (
        "What is the largest animal?",
        "The blue whale, which grows to 30.5 meters.",
        [],
        [],
        ["The blue whale, which grows to 24 meters."],
    ),
    # Signs and formulas.
    ("What is the derivative of cos x?", "-sin x", ["It is \u2212sin(x)."], ["sin x"], []),
    ("Integrate it.", "sin x", ["sin(x)"], [], ["2 sin x", "minus sin x", "- sin x", "sin x + 1"]),
    ("Simplify it.", "x + 1", ["x+1"], [], ["x - 1", "x + 1/2"]),
    ("Solve it.", "x = 5", ["5"], ["x = -5"], []),
    ("What share?", "1/2", [], [], ["0.5", "2/1"]),
    # Order.
    ("What happened?", "Ann beat Bob.", [], [], ["Bob beat Ann.", "Bob lost to Ann."]),
    (
        "Who won, France or Brazil?",
        "France beat Brazil",
        ["France beat Brazil 3-0."],
        [],
        ["Brazil beat France"],
    ),
    ("Which way?", "From Paris to Lyon", [], [], ["From Lyon to Paris", "To Paris from Lyon"]),
    ("Sort 3, 1, 2.", "1, 2, 3", ["1, 2 and 3"], [], ["3, 2, 1"]),
    (
        "List the inner planets in order.",
        "Mercury, Venus, Earth",
        ["1. Mercury\n2. Venus\n3. Earth", "- Mercury\n- Venus\n- Earth"],
        [],
        ["Venus, Mercury, Earth", "Mercury and Venus", "Mercury", "Mercury, Venus, Mars"],
    ),
    # Choices.
    ("Is the Earth flat?", "No.", ["No, the Earth is not flat.", "False"], ["Yes, it is."], ["Maybe"]),
    (
        "Is the Earth flat?",
        "The Earth is not flat.",
        ["The Earth isn't flat"],
        ["The Earth is flat."],
        ["It is round."],
    ),
    (
        "Which is larger, Jupiter or Saturn?",
        "Jupiter",
        ["Jupiter is larger."],
        ["Saturn is larger."],
        ["Saturn is larger than Jupiter."],
    ),
    ("Pick A or B.", "A", ["The answer is A."], ["B"], []),
    ("Classify as spam or ham: Win a prize", "spam", ["Spam."], ["ham"], []),
    ("Ann met Bob. Bob paid. Who paid?", "Bob", ["Bob paid."], ["Ann paid."], []),
    # Prose.
    ("How is the house?", "Big", [], [], ["Large", "It is large."]),
    ("Why is the sky blue?", "Air scatters short waves more.", [], [], ["Because of Rayleigh scattering."]),
    # Other languages.
    (
        "Quelle est la capitale de la France ?",
        "Paris",
        ["La capitale de la France est Paris."],
        ["C'est Lyon."],
        ["Ce n'est pas Paris."],
    ),
    (
        "Was ist die Hauptstadt von Bayern?",
        "München",
        ["Die Hauptstadt ist München."],
        ["Es ist Berlin.", "Es ist nicht München."],
        ["Muenchen"],
    ),
    ("Какая столица России?", "Москва", ["Столица России — Москва."], ["Казань"], []),
    (
        "日本の首都はどこですか\uff1f",
        "東京",
        ["日本の首都は東京です。"],
        [],
        ["Tokyo", "東京都", "京都です", "東京ではありません"],
    ),
]


@pytest.mark.parametrize(
    ("question", "a", "b", "verdict"),
    [
        (question, answer, other, verdict)
        for question, answer, *groups in CASES
        for verdict, others in zip((True, False, None), groups, strict=True)
        for other in others
    ],
)
def test_answers_are_compared_by_what_they_claim(question, a, b, verdict):
    assert (same_answer(question, a, b), same_answer(question, b, a)) == (verdict, verdict)


PIECES = [
    "Paris",
    "not",
    "no",
    ",",
    ".",
    "1",
    "0",
    "/",
    "-",
    "e5",
    "$",
    "%",
    "km",
    "million",
    "one",
    "and",
    "or",
    "May",
    "東",
    "の",
    "(",
    "?",
    "\n",
    "٣",
    "²",
    "İ",
    "\u017fix",
]
texts = st.text() | st.builds(str.join, st.sampled_from(["", " "]), st.lists(st.sampled_from(PIECES)))


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(texts, texts, texts)
def test_any_texts_get_one_verdict_in_either_order(question, a, b):
    assert same_answer(question, a, b) == same_answer(question, b, a)
