/*
 * A set of clients in a mapped file, which outlives the process but is never synced. The file is a
 * header and an open-addressed table of 64-bit keys, in the host's byte order; 0 is a free slot.
 */
#pragma once

#include "base/error.h"

#define GUESTBOOK_FILE_NAME "dpdk-clients"

struct guestbook_file {
    char *path;
    struct guestbook_header *header;
    uint64_t *slots;
    uint64_t slot_count;
    uint64_t count;
    uint64_t *inherited; /* the keys that were in the file when it was opened */
    uint64_t inherited_count;
};

/* Keys are inherited only from the same `server`. A file of an unknown format is left untouched. */
int guestbook_file_open(struct guestbook_file *file, const char *directory, uint64_t server,
                        uint32_t keys_max, struct error *error);

/* Removes the file if the set is empty. */
void guestbook_file_close(struct guestbook_file *file);

/* A key that there is no room for is left out. */
void guestbook_file_add(struct guestbook_file *file, uint64_t key);
void guestbook_file_remove(struct guestbook_file *file, uint64_t key);
