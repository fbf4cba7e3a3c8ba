/*
 * Recovery, from the header to the store. A fuzzer cannot guess checksums, so the input is a
 * recipe: its pieces become the catalog, sealed records of any content, and flipped bytes.
 */
#include "durable/replay.h"
#include "journal/rewrite.h"

#include <stdlib.h>
#include <string.h>

#define MEDIUM_BYTES (JOURNAL_HEADER_BYTES + JOURNAL_SEGMENT_BYTES)
#define JOURNAL_ID 5
#define SETTINGS                                                                    \
    "[node]\ndata_dir = /nonexistent\n[keyspace p]\nmode = pinned\n"                \
    "[database d]\nurl = sqlite:x\n[keyspace w]\nmode = write-back\ndatabase = d\n" \
    "table = t\nkey_column = k\nvalue_column = v\nkey_type = text\n"

static _Alignas(CACHE_LINE_BYTES) char bytes[MEDIUM_BYTES];

static uint8_t take_byte(struct span *input)
{
    if (input->length == 0)
        return 0;
    input->length--;
    return (uint8_t)*input->bytes++;
}

static struct span take_piece(struct span *input, size_t length)
{
    struct span piece = {input->bytes, min_u64(length, input->length)};

    *input = (struct span){input->bytes + piece.length, input->length - piece.length};
    return piece;
}

/* Returns the LSN that follows it. Its changes are either raw bytes or well formed. */
static uint64_t write_record(uint64_t lsn, uint8_t recipe, struct span *input)
{
    struct record *record = (struct record *)(bytes + JOURNAL_HEADER_BYTES + lsn);
    char *end = (char *)(record + 1);

    *record = (struct record){.lsn = lsn, .origin_lsn = lsn, .change_count = recipe & 3};
    record->type = take_byte(input) % 4;
    record->unsafe = take_byte(input);
    for (unsigned i = 0; i < record->change_count; i++) {
        uint8_t shape = take_byte(input);
        char key[] = {"pwx"[shape % 3], (char)(shape / 3 % 4)};
        struct change change = {.kind = shape >> 5, .key = {key, sizeof(key)}};

        if (change.kind == CHANGE_STATEMENT || change.kind == CHANGE_OUTCOMES)
            change.key.length = 0;
        change.definition = take_byte(input) % 3;
        change.expires_s = take_byte(input);
        change.value = take_piece(input, take_byte(input));
        end = recipe & 4 ? mempcpy(end, change.value.bytes, change.value.length)
                         : record_put_change(end, &change);
    }
    record->length = (uint32_t)record_bytes((uint64_t)(end - (char *)(record + 1)));
    record_seal(record, record->type == RECORD_PAD ? (char *)(record + 1) : end, JOURNAL_ID);
    return lsn + record->length;
}

static void write_journal(struct span input)
{
    struct journal_header header = {
        .superblock = {.id = JOURNAL_ID, .capacity_bytes = MEDIUM_BYTES - JOURNAL_HEADER_BYTES},
        .checkpoint = {.head_lsn = JOURNAL_FIRST_LSN, .safe_lsn = JOURNAL_FIRST_LSN},
    };
    uint64_t lsn = JOURNAL_FIRST_LSN;
    struct error error;

    memset(bytes, 0, sizeof(bytes));
    header_write_superblock(bytes, &header.superblock);
    header_write_magic(bytes, &header.superblock);
    header_write_checkpoint(bytes, &header);
    while (input.length > 0 && lsn < JOURNAL_SEGMENT_BYTES / 2) {
        uint8_t recipe = take_byte(&input);

        if (recipe < 224) {
            lsn = write_record(lsn, recipe, &input);
        } else if (recipe < 232) {
            header_write_catalog(bytes, &header, take_piece(&input, take_byte(&input)),
                                 &(struct extent){0}, &error);
        } else if (recipe < 248) {
            uint64_t *marks[] = {&header.checkpoint.head_lsn, &header.checkpoint.safe_lsn,
                                 &header.checkpoint.drained_lsn};

            *marks[recipe % 3] = lsn + take_byte(&input) % 9;
            header_write_checkpoint(bytes, &header);
        } else {
            uint64_t places[] = {0, JOURNAL_BLOCK_BYTES, JOURNAL_HEADER_BYTES + lsn - 64};

            bytes[places[recipe % 3] + take_byte(&input) % 64] ^= 1;
        }
    }
}

static void replay_into_store(struct journal *journal, const struct config *config)
{
    static struct worker_counters counters;
    static struct keyspaces keyspaces;
    struct error error;
    struct store *store = store_create(&(struct store_settings){4 * MIB, 1, true, false}, &error);
    struct store_user user;
    struct ledger ledger;
    struct outcomes outcomes;

    ASSERT(store != NULL && ledger_init(&ledger, journal, &error) == 0);
    ASSERT(outcomes_init(&outcomes, 8, 10, 100, 1));
    store_join(store, &user, 0, &counters);
    user.now_s = 100;
    user.pinned_expired = ledger_note_expiry;
    user.context = &ledger;
    if (keyspaces_init(&keyspaces, config, journal->catalog, &error) == 0)
        replay_journal(&(struct replay){.keyspaces = &keyspaces,
                                        .ledger = &ledger,
                                        .user = &user,
                                        .outcomes = &outcomes,
                                        .value_bytes_max = 256},
                       &error);
    ASSERT(ledger.holdings.pinned_items >= 0 && ledger.holdings.debt_bytes >= 0 &&
           ledger.holdings.pending_memory_bytes >= 0);
    outcomes_destroy(&outcomes);
    ledger_destroy(&ledger);
    store_destroy(store);
}

static void close_nothing(struct medium *medium)
{
    (void)medium;
}

static int succeed(struct medium *medium)
{
    (void)medium;
    return 0;
}

static int flush_nothing(struct medium *medium, struct extent extent)
{
    (void)extent;
    return succeed(medium);
}

/* The tools see damage wherever recovery does, and whatever they salvage can be recovered. */
static void salvage(bool has_recovered, uint64_t first_lsn)
{
    static _Alignas(CACHE_LINE_BYTES) char copy[MEDIUM_BYTES + JOURNAL_SEGMENT_BYTES];
    struct medium medium = {copy, sizeof(copy), .flush = flush_nothing, succeed, close_nothing};
    struct snapshot snapshot;
    struct rewrite rewrite = {.snapshot = &snapshot, .first_lsn = first_lsn};
    struct error error;
    int status = snapshot_take(&snapshot, bytes, sizeof(bytes), &error);

    ASSERT(!has_recovered || (status == 0 && snapshot.hole_count == 0));
    if (status == 0) {
        memset(copy, 0, sizeof(copy));
        ASSERT(rewrite_plan(&rewrite, &error) == 0 && rewrite_onto(&rewrite, &medium, &error) == 0);

        struct journal *journal = journal_open(&medium, 0, &error);

        ASSERT(journal != NULL && journal->tail_lsn == rewrite.tail_lsn);
        journal_close(journal);
    }
    rewrite_free(&rewrite);
    snapshot_free(&snapshot);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct config *config;
    /* It has no flush(), since looking at a journal must write nothing. */
    struct medium medium = {.bytes = bytes, .size_bytes = sizeof(bytes), .close = close_nothing};
    struct error error;

    if (config == NULL)
        config = config_parse(SPAN(SETTINGS), "fuzz", &error);
    ASSERT(config != NULL);
    write_journal((struct span){(const char *)data, size});

    struct journal *journal = journal_open(&medium, 0, &error);

    if (journal != NULL)
        replay_into_store(journal, config);
    salvage(journal != NULL, size % 2 * 5 * MIB);
    journal_close(journal);
    return 0;
}
