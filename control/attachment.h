/* What control runs for one dataplane process: its channel, its drain and its loader. */
#pragma once

#include "inquiry.h"
#include "journal/reader.h"
#include "load/loader.h"

struct attachment {
    struct channel channel;
    /* The dataplane has gone. Its channel can still be read, and its journal drained. */
    bool is_lost;
    struct inquiries inquiries;
    /* These are NULL on a node without a journal. */
    struct drain *drain;
    struct loader *loader;

    struct journal_reader *reader;
    struct held *held;
    uv_poll_t poll;
    void (*changed)(void *context);
    void *context;
};

/* Takes over the channel, even on failure. `changed` is called on a loss, on an answer and as the
 * drain moves. */
struct attachment *attachment_open(uv_loop_t *loop, const struct config *config,
                                   struct channel *channel, void (*changed)(void *context),
                                   void *context, struct error *error);

/* Call it again until it returns true. The attachment has then been freed. */
bool attachment_close(struct attachment *attachment);
