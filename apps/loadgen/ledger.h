/*
 * What has been written to each key, and so what a read of it may show. Any thread may call it.
 *
 * A key has at most one write in flight, so its versions are in the order that the server saw. A
 * read must show every write that was acknowledged, or shown to another read, before it was sent.
 */
#pragma once

#include "value.h"

enum write_fate {
    WRITE_ACKNOWLEDGED,
    WRITE_REFUSED,
    WRITE_CUT_OFF,   /* the server ended the connection: it has happened by now, or never will */
    WRITE_ABANDONED, /* it may yet happen, after any later write; so the key gets no more */
};

enum verdict {
    VERDICT_RIGHT,
    VERDICT_WRONG, /* it shows what nobody wrote, or what the server refused */
    VERDICT_STALE, /* it shows an earlier state */
    VERDICT_LOST,  /* the key is missing, or an append is, though later ones are there */
    VERDICT_COUNT,
};

struct ledger;

/* Returns NULL if there is no memory. */
struct ledger *ledger_create(uint32_t key_count, const struct value_format *format);
void ledger_destroy(struct ledger *ledger);

/* Returns false if the key cannot take a write just now. */
bool ledger_begin_write(struct ledger *ledger, uint32_t key, uint32_t *version);
void ledger_end_write(struct ledger *ledger, uint32_t key, uint32_t version, enum write_fate fate);

/*
 * Instead of those two, for sets with no read among them: any number may be in flight. Afterwards a
 * key has to show a write that had not ended when its last one was sent, or one that came after it.
 */
uint32_t ledger_begin_overlapping(struct ledger *ledger, uint32_t key);
void ledger_end_overlapping(struct ledger *ledger, uint32_t key, uint32_t version,
                            enum write_fate fate);

/* What a read that is sent now has to show. It has no pieces until a write is acknowledged. */
struct writes ledger_due(struct ledger *ledger, uint32_t key);

/* Judges a read's value by what was due when it was sent. */
enum verdict ledger_judge(struct ledger *ledger, uint32_t key, struct writes due,
                          struct span value);
