/* Checks what a connection's input turns into, whole and cut at every byte. */
#pragma once

#include "unit/conversation.h"
#include "unit/unit.h"

enum ending { STAYS_OPEN, CLOSES };

static inline void assert_spans_equal(struct span actual, struct span expected, struct span input)
{
    if (!spans_equal(actual, expected)) {
        fail_msg("input:    %.*s\nexpected: %.*s\nactual:   %.*s", (int)min_u64(input.length, 300),
                 input.bytes, (int)expected.length, expected.bytes, (int)actual.length,
                 actual.bytes);
    }
}

static inline void check_transcript(struct span input, struct span requests, struct span replies,
                                    enum ending ending)
{
    struct conversation whole = {0};

    converse(&whole, input);
    assert_spans_equal(buffer_span(&whole.requests), requests, input);
    assert_spans_equal(buffer_span(&whole.replies), replies, input);
    assert_int_equal(whole.is_closed, ending == CLOSES);
    assert_int_equal(whole.unused_bytes, 0);

    assert_true(agrees(&whole, (struct conversation){.avoids_fast_path = true}, input));
    assert_true(agrees(&whole, (struct conversation){.piece_bytes = 1}, input));
    for (size_t cut = 1; cut < min_u64(input.length, 600); cut++)
        assert_true(agrees(&whole, (struct conversation){.first_piece_bytes = cut}, input));
    conversation_free(&whole);
}

#define CHECK(input, requests, replies) \
    check_transcript(SPAN(input), SPAN(requests), SPAN(replies), STAYS_OPEN)
#define CHECK_CLOSES(input, requests, replies) \
    check_transcript(SPAN(input), SPAN(requests), SPAN(replies), CLOSES)

#define TIMES_10(text) text text text text text text text text text text
#define KEY_250 TIMES_10("kkkkkkkkkkkkkkkkkkkkkkkkk")
#define VALUE_2048 TIMES_10(TIMES_10("quit\r\nflush_all\r\nmn\n")) TIMES_10("mn\r\n") "12345678"
