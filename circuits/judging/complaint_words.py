"""Providers' English, for errors whose codes say too little. Each pattern takes a message in lower case."""

import re

# Only where a message starts, or a gateway's quote of one: a 400 may repeat the prompt, in which anyone can
# write that a model is gone.
_OPENING = (
    r"(?:^|^\d{3} |(?:error|exception|operation|retries: \d\)|code: \d{3}|/\w+)(?::| -) "
    r"""|(?:message|error|detail)\\?['"]: ?\\?['"])"""
)

FILTER = re.compile(
    r"content (?:filtering|management) policy|violating our usage polic|rejected .{0,30}safety system"
    rf"|{_OPENING}request blocked: "
)
TOO_LONG = re.compile(
    r"(?:prompt|input) (?:is )?too long|maximum context length|request too large|input token count .{0,30}exceeds"
    r"|(?:exceeds?|longer than) .{0,30}context (?:length|window|size|limit)"
    r"|input tokens exceed|too many (?:input|prompt) tokens|too many tokens: |all messages is too long"
    r"|maximum prompt length|is too large to process"
)
# It comes as a rate limit, which no wait will lift.
OVER_A_WHOLE_QUOTA = re.compile(_OPENING + "request too large")
UNSUPPORTED_INPUT = re.compile(_OPENING + r"(?:image|audio) input is not supported")
# A quotation mark or a colon may begin a piece of the prompt.
NO_CREDIT = re.compile(
    _OPENING + r"""[^'"`:]{0,100}?(?:credit balance is too low|insufficient (?:balance|credits?|funds)"""
    r"|out of credits?|reached your specified (?:workspace )?api usage limit|billing hard limit"
    r"|budget has been exceeded)"
)
# Gemini answers 403 for a file or a cache that has expired.
LOST_ATTACHMENT = re.compile(
    r"\b(?:file|cached ?content|upload|vector store|storage object)\b.{0,150}(?:not found|not exist|expired)"
)
OTHER_RESOURCE = re.compile(
    r"\b(?:file|upload|response|conversation|thread|container|session|batch|cache|cached ?content|vector store)\b"
)
MODEL_GONE = re.compile(
    _OPENING + r"(?:(?:the|this|requested|provided|specified|publisher|api) ){0,3}(?:"
    r"(?:model|deployment)(?: id| identifier| name| version)?(?:s/\S+|:? \S+)? (?:is |was |has been |has )?"
    r"(?:not found|(?:does )?not exist|no longer (?:available|served|supported|exists)|decommissioned|retired"
    r"|deprecated|removed|discontinued|shut down|reached (?:the end of its|its end of) life|not supported\.)"
    r"|model identifier is invalid|deployment for this resource does not exist"
    r"|(?:invalid|unknown|no such) model(?: name| id)?(?:[:.]|$| passed| ['\"`])|\S+ is not a valid model id"
    r"|no endpoints found for |could not resolve the foundation model"
    r"|access denied\. this model is marked by provider as legacy|supported api model names are )"
)
# All that Anthropic says with its 404.
ONLY_A_MODEL = re.compile(_OPENING + r"model: [^\s'\"]+(?:$|['\"]| \(path: )")
KEY_REJECTED = re.compile(
    _OPENING + r"(?:(?:incorrect|invalid|missing) (?:x-)?api[ _-]?key"
    r"|(?:your |the )?api[ _-]?key (?:is |has )?(?:not valid|invalid|expired|not found))"
)
