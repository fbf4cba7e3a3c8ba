/* Reads a journal that another process writes. One thread uses a reader; open one for each. */
#pragma once

#include "journal/catalog.h"
#include "journal/record.h"

struct journal_reader;

/* It has the catalog of this moment. A dataplane writes one when it starts or is reconfigured. */
struct journal_reader *journal_reader_open(const char *path, struct error *error);
void journal_reader_close(struct journal_reader *reader);

uint64_t journal_reader_id(const struct journal_reader *reader);
const struct catalog *journal_reader_catalog(const struct journal_reader *reader);

/* Every buffered write below this had drained when the reader was opened. */
uint64_t journal_reader_drained_lsn(const struct journal_reader *reader);

/*
 * Returns a verified copy of the record at `*lsn`, which must be safe, and moves `*lsn` to the next
 * record. The copy lasts until the next call. A pad is returned too; it has no changes.
 *
 * Returns NULL if no valid record is there. Records that hold no pending write may be overwritten
 * at any time, so that is damage only if the journal's head has still not passed `*lsn`.
 */
const struct record *journal_reader_next(struct journal_reader *reader, uint64_t *lsn);
