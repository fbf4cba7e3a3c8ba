#include "load/fetch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define PATIENCE_MS 250
#define BATCH_BYTES_MAX (4 * MIB)

static int begin(struct fetch *fetch, uint64_t *progress_lsn)
{
    struct db_cursor cursor = {.journal_id = fetch->journal_id, .lane = 0};
    struct db_progress stored = {0};
    int status = 0;

    if (fetch->db == NULL)
        status = db_open(fetch->database, DB_READ, PATIENCE_MS, &fetch->db, &fetch->error);
    if (status == 0)
        status = fetch->db->operations->begin(fetch->db, cursor, false, &stored, &fetch->error);
    /* The drain passes over records that hold nothing for this database without storing that. */
    *progress_lsn = max_u64(stored.lsn, fetch->drained_lsn);
    return status;
}

static int keep_row(struct fetch *fetch, struct load *load, const struct db_row *row)
{
    if (row->value.length > fetch->value_bytes_max)
        return error_set(&fetch->error, EBADMSG, "its value has %zu bytes; raise node.item_max",
                         row->value.length);
    load->value = malloc(row->value.length + 1);
    if (load->value == NULL)
        return error_set(&fetch->error, EBADMSG, "out of memory");
    memcpy(load->value, row->value.bytes, row->value.length);
    load->reply.value_length = (uint32_t)row->value.length;
    load->reply.flags = row->flags;
    load->reply.outcome = LOAD_FOUND;
    return 0;
}

/* Fails only if the connection has. */
static int read_row(struct fetch *fetch, struct load *load)
{
    size_t prefix_bytes = strlen(load->keyspace->prefix);
    struct span key = {load->key + prefix_bytes, load->reply.key_length - prefix_bytes};
    struct db_row row;
    int status = fetch->db->operations->read(fetch->db, load->keyspace, key, &row, &fetch->error);

    if (status == 0 && row.found)
        status = keep_row(fetch, load, &row);
    else if (status == 0)
        load->reply.outcome = LOAD_ABSENT;
    if (status != -EBADMSG)
        return status;
    error_prefix(&fetch->error, "row \"%s\" of table \"%s\"", log_escape(key).text,
                 load->keyspace->table);
    fetch->failed = true;
    return 0;
}

void fetch_run(struct fetch *fetch)
{
    uint64_t progress_lsn = 0;
    uint64_t bytes = 0;
    int status = begin(fetch, &progress_lsn);

    fetch->failed = false;
    while (!list_is_empty(&fetch->asked) && bytes < BATCH_BYTES_MAX) {
        struct load *load = CONTAINER_OF(fetch->asked.next, struct load, link);

        if (status == 0)
            status = read_row(fetch, load);
        load->reply.progress_lsn = progress_lsn;
        bytes += load->reply.value_length;
        list_remove(&load->link);
        list_append(&fetch->answered, &load->link);
    }
    if (status == 0) {
        fetch->db->operations->rollback(fetch->db);
    } else {
        fetch->failed = true;
        db_close(&fetch->db);
    }
}

void load_free_all(struct list *loads)
{
    LIST_EACH (link, loads) {
        struct load *load = CONTAINER_OF(link, struct load, link);

        free(load->value);
        free(load);
    }
    list_init(loads);
}
