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
    /* These are NULL on a node without a journal, and while it is suspended. */
    struct drain *drain;
    struct loader *loader;

    struct config *config; /* theirs; the node's may since have changed in keys that they ignore */
    struct journal_reader *reader;
    struct held *held;
    uv_poll_t poll;
    void (*changed)(void *context);
    void *context;
};

/*
 * Takes over the channel, even on failure, and starts suspended. `changed` is called on a loss, on
 * an answer and as the drain moves.
 */
struct attachment *attachment_open(uv_loop_t *loop, struct channel *channel,
                                   void (*changed)(void *context), void *context,
                                   struct error *error);

/* Starts the drain and the loader, on the journal's catalog as it is now. */
bool attachment_resume(struct attachment *attachment, const struct config *config,
                       struct error *error);

/* These three stop them by stages; see drain.h. Call each again until it returns true. */
bool attachment_shun_trouble(struct attachment *attachment);
bool attachment_rest(struct attachment *attachment);
bool attachment_suspend(struct attachment *attachment);

/* Call it again until it returns true. The attachment has then been freed. */
bool attachment_close(struct attachment *attachment);

/* Whether the dataplane may still have the value of a commit that is discarded, or about to be. */
bool attachment_is_discarding(const struct attachment *attachment);
