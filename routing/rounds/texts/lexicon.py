"""The words that the comparison knows: English, and the commonest of a few other languages. No accents."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


FILLER = _words(
    """a an the is are was were be been being am it its this that these those there here they them their he she
    his her i we you your my of in on at to by for from as with and has have had do does did will would which
    who what where so also answer answers correct result final sure certainly course indeed well simply just
    exactly equal equals total called named known located found situated name question currently today value
    written wrote painted discovered invented composed directed founded authored author happened occurred took
    think believe ok okay place year
    el la los las un una es son de del y en por respuesta le les une est sont du des et l d c ce reponse
    der die das den dem ein eine ist sind von und im antwort lautet il lo di della e sono risposta o os da sao
    resposta het een van это ответ является и в"""
)
# They say what kind of thing a name is: "Mount Everest" is "Everest".
KINDS = _words("mount mt river ocean planet sir dr")
# In lower case, these only go round the question again.
RESTATING = _words("city country town number sum product biggest largest tallest highest")
YES = _words("yes yeah yep true oui ja si sim да はい 是的")
NO = _words("no nope false non nein nao нет いいえ")
NEGATIONS = _words(
    "not no never neither nor none nothing cannot pas jamais nicht kein keine nie non nao nunca niet не"
)
DOUBTS = _words(
    """or either maybe perhaps possibly might could unsure unknown unclear know sorry unable depends if unless
    oder ou или"""
)
TURNS = _words(
    """but however actually although though instead rather wait correction wrong incorrect mistake mistaken myth
    misconception kidding formerly previously now except pero mais aber sondern но"""
)
ROUGHLY = _words("about approximately approx around roughly nearly almost circa environ etwa aproximadamente")
MONTHS = tuple(
    re.findall(
        r"\w+", "January February March April May June July August September October November December"
    )
)
# Two words of one set exclude each other. Any other two common words may be synonyms.
EXCLUSIVE = [
    _words(each)
    for each in (
        "red green blue yellow black white orange purple brown",
        "north south east west",
        "positive negative neutral",
        "solid liquid gas",
        "odd even",
        "left right",
        "before after",
        "more less",
        "higher lower",
        "larger smaller",
        "increase decrease",
        "safe unsafe",
        "valid invalid",
        "legal illegal",
        "possible impossible",
        "< > =",
    )
]
ALIASES = [
    _words(each)
    for each in (
        "netherlands holland",
        "myanmar burma",
        "mumbai bombay",
        "beijing peking",
        "kyiv kiev",
        "united states america usa us",
        "united kingdom great britain uk",
    )
]

UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"  # Thai, kana and Han.
UNSPACED_NEGATIONS = "ではありません|ではない|じゃない|ありません|ません|ない|不是|没有|不|没|ไม่"
UNSPACED_FILLER = "答えは|答案|でした|です|である|は|が|の|是|的|คือ"
