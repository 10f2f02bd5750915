"""The names of verdicts. Histories and dashboards hold them, so they never change."""

TEXT_EMPTY = "inference_text_output_empty"
JSON_PARSE_EMPTY = "inference_json_parse_empty"
REWRITE_EMPTY = "inference_rewrite_empty"
SCHEMA_MISMATCH = "inference_json_schema_mismatch"
ZERO_COMPLETION = "inference_zero_completion"
REASONING_ONLY = "inference_reasoning_only"
REPETITION = "inference_degenerate_repetition"
ERROR_IN_RESPONSE = "inference_error_in_response"
BROKEN_TOOL_CALL = "inference_tool_call_broken"
CUT_OFF = "inference_output_cut_off"
STREAM_ENDED_EARLY = "inference_stream_ended_early"
CHECK_FAILED = "inference_check_failed"
UNNAMED = "inference_noop"
NOTHING_SAID = (TEXT_EMPTY, ZERO_COMPLETION, REASONING_ONLY)

REFUSED = "inference_refused"
CONTENT_FILTERED = "inference_content_filtered"
PROMPT_TOO_LONG = "inference_prompt_too_long"
CANCELLED = "inference_cancelled"

CHECKER_ERROR = "inference_checker_error"
